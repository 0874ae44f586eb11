# Builds build/fuzz/packets from the stages' own sources. Run it from the repository's root.
CLANG ?= clang
STAGES := classify marker mplslabel $(wildcard internal/fastpath/*)
OBJECTS := $(patsubst %.c,build/fuzz/%.o,$(wildcard $(addsuffix /*.c,fuzz $(STAGES))))

SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
FLAGS := $(shell pkg-config --cflags libdpdk) -I. -D_GNU_SOURCE -DALLOW_EXPERIMENTAL_API \
	-O1 -gline-tables-only -fno-strict-aliasing -Wall -Wextra $(SANITIZE)

# Only the stages guide the fuzzer.
GUIDE := -fsanitize-coverage=inline-8bit-counters,pc-table,trace-cmp
COVERAGE = $(if $(filter fuzz/%,$<),,$(GUIDE))

# Go links its own build of the stages too. These objects come first, so theirs are the symbols used.
LINK := $(CLANG) $(OBJECTS) $(SANITIZE) -Wl,--allow-multiple-definition,--wrap=rte_pktmbuf_copy
LIBFUZZER := $(shell $(CLANG) -print-file-name=libclang_rt.fuzzer_no_main-$$(uname -m).a)

.PHONY: build/fuzz/packets
build/fuzz/packets: $(OBJECTS)
	rm -f $@
	go build -buildvcs=false -tags fuzz -o $@ -ldflags \
		"-linkmode external -extld '$(LINK)' -extldflags '$(LIBFUZZER) -lstdc++'" ./fuzz/compiler

# Parsing DPDK's headers for each file would take most of the time.
PCH := build/fuzz/dpdk.pch
$(PCH): fuzz/build.mk fuzz/dpdk.h
	@mkdir -p $(@D)
	$(CLANG) $(FLAGS) -MD -MP -x c-header -o $@ fuzz/dpdk.h

build/fuzz/%.o: %.c $(PCH)
	@mkdir -p $(@D)
	$(CLANG) -include-pch $(PCH) $(FLAGS) $(COVERAGE) -MMD -MP -c -o $@ $<

-include $(OBJECTS:.o=.d) $(PCH:.pch=.d)
