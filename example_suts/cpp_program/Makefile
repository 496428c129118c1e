CXXFLAGS ?= -O2 -Wall

build/aeb: main.cpp aeb.hpp
	mkdir -p build
	$(CXX) -std=c++17 $(CXXFLAGS) main.cpp -o $@
