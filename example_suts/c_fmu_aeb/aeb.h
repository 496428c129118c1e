/* Emergency braking in three stages: a warning, partial braking and full braking. SI units. */
#ifndef AEB_H
#define AEB_H

#include <stdbool.h>
#include <stddef.h>

/* These are the value references in both modelDescription.xml files. Those below NUMBERS are
   indices into Aeb.numbers. */
enum { EGO_SPEED, OBJECT_TTC, FULL_BRAKING_TTC, ACCELERATION, NUMBERS, WARNING = NUMBERS };

typedef struct {
    double numbers[NUMBERS];
    bool warning;
    bool threatened;
    double threatened_since;
} Aeb;

void aeb_start(Aeb *aeb);
void aeb_update(Aeb *aeb, double time);

/* The FMI wrappers call these. Each returns false if a reference cannot be read or written. */
bool aeb_get_numbers(const Aeb *aeb, const unsigned references[], size_t count, double values[]);
bool aeb_set_numbers(Aeb *aeb, const unsigned references[], size_t count, const double values[]);

#endif
