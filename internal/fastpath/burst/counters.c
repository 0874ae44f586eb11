#include "counters.h"

#define DROP_NAME(id, name) name,
#define ALARM_NAME(id, name, text) name,
#define ALARM_TEXT(id, name, text) text,

const char *drop_name(enum drop reason)
{
	static const char *const names[] = {DROP_REASONS(DROP_NAME)};
	return names[reason];
}

const char *alarm_name(enum alarm alarm)
{
	static const char *const names[] = {ALARMS(ALARM_NAME)};
	return names[alarm];
}

const char *alarm_text(enum alarm alarm)
{
	static const char *const texts[] = {ALARMS(ALARM_TEXT)};
	return texts[alarm];
}
