// Connects the AEB to the simulation. docs/processes.md defines the lines that they exchange.
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <string>
#include <unordered_map>

#include "aeb.hpp"

// Unlike >> for a double, strtod reads "Infinity".
static double read_number() {
    std::string word;
    std::cin >> word;
    return std::strtod(word.c_str(), nullptr);
}

int main() {
    std::ios::sync_with_stdio(false);
    const char *path = std::getenv("SCENARIO_ANSWERS");
    std::ofstream answers(path ? path : "/dev/stdout");
    answers.precision(17);
    answers << "hello version=1 max_cases=10000 case=ego.speed object=ttc" << std::endl;

    std::unordered_map<int, Aeb> controllers;
    std::string keyword;
    long tick, cases;
    double time;
    while (std::cin >> keyword >> tick >> time >> cases) {
        answers << "tick " << tick << '\n';
        while (cases--) {
            const int number = static_cast<int>(read_number());
            const double speed = read_number();
            double ttc = INFINITY;
            for (int objects = static_cast<int>(read_number()); objects > 0; objects--) {
                ttc = std::min(ttc, read_number());
            }

            Aeb &aeb = controllers[number];
            aeb.update(time, speed, ttc);

            answers << number;
            if (aeb.warning) answers << " warning=1";
            if (aeb.acceleration != 0.0) answers << " acceleration=" << aeb.acceleration;
            answers << '\n';
        }
        answers.flush();
    }
}
