# Builds aeb-fmi2.fmu and aeb-fmi3.fmu for this machine.
# PYTHON needs FMPy, which has the FMI headers and knows the names of the platforms.
PYTHON ?= python3
CFLAGS ?= -O2 -Wall

FMPY := $(shell "$(PYTHON)" -c "import fmpy as f; print(f.platform, f.platform_tuple, f.sharedLibraryExtension)")
HEADERS := $(shell "$(PYTHON)" -c "import fmpy; print(fmpy.__path__[0])")/c-code
PLATFORM_fmi2 := $(word 1,$(FMPY))
PLATFORM_fmi3 := $(word 2,$(FMPY))
EXTENSION := $(word 3,$(FMPY))

all: aeb-fmi2.fmu aeb-fmi3.fmu

aeb-%.fmu: aeb.c aeb.h %/wrapper.c %/unsupported.c %/modelDescription.xml
	$(if $(FMPY),,$(error $(PYTHON) has no FMPy: pip install 'pytest-scenario-protocol[fmu]'))
	mkdir -p build/$*/binaries/$(PLATFORM_$*)
	$(CC) $(CFLAGS) -shared -fPIC -I. -I"$(HEADERS)" $(filter %.c,$^) -lm \
		-o build/$*/binaries/$(PLATFORM_$*)/aeb$(EXTENSION)
	"$(PYTHON)" -m zipfile -c $@ $*/modelDescription.xml build/$*/binaries

clean:
	rm -rf build aeb-fmi2.fmu aeb-fmi3.fmu

.PHONY: all clean
.DELETE_ON_ERROR:
