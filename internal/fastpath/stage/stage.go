// Package stage holds the one table of the stages and their drop reasons, in stages.h, and the
// means for each stage to build its own tables.
package stage

// #include "alarms.h"
// #include "stages.h"
//
// #define ROW(id, text) {#id, text},
// #define STAGE_ROW(id, name, text) {#id, text},
// struct row { const char *id, *text; };
// const struct row stage_rows[] = {STAGES(STAGE_ROW, STAGE_ROW, SKIP)};
// const struct row drop_rows[] = {STAGES(SKIP, SKIP, ROW)}, alarm_rows[] = {ALARMS(ROW)};
import "C"

import (
	"slices"
	"strings"
)

// List has the names that users see, and the text of each. Both are indexed by a C enum.
type List struct{ Names, Texts []string }

// The stages in order, the drop reasons and the alarms.
var Stages, Drops, Alarms = listOf(C.stage_rows[:]), listOf(C.drop_rows[:]), listOf(C.alarm_rows[:])

func listOf(rows []C.struct_row) (l List) {
	for _, row := range rows {
		l.Names, l.Texts = append(l.Names, strings.ToLower(C.GoString(row.id))), append(l.Texts, C.GoString(row.text))
	}
	l.Names = slices.Clip(l.Names) // callers append to it
	return l
}

// Text returns what goes with a name, or "" for one that is not in the list.
func (l List) Text(name string) string {
	if i := slices.Index(l.Names, name); i >= 0 {
		return l.Texts[i]
	}
	return ""
}
