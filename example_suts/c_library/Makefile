CFLAGS ?= -O2 -Wall

build/libaeb.so: aeb.c
	mkdir -p build
	$(CC) $(CFLAGS) -shared -fPIC aeb.c -lm -o $@
