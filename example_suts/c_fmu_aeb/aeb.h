/* Emergency braking in three stages: a warning, partial braking and full braking. SI units. */
#ifndef AEB_H
#define AEB_H

#include <stdbool.h>
#include <stddef.h>

/* The value references of both modelDescription.xml files, the numbers first. */
enum { EGO_SPEED, OBJECT_TTC, FULL_BRAKING_TTC, ACCELERATION, NUMBERS, WARNING = NUMBERS };

typedef struct {
    double numbers[NUMBERS];
    bool warning;
    bool threatened;
    double threatened_since;
} Aeb;

void aeb_start(Aeb *aeb);
void aeb_update(Aeb *aeb, double time);

/* For the FMI wrappers. They return false for a reference that cannot be read or written. */
bool aeb_get_numbers(const Aeb *aeb, const unsigned references[], size_t count, double values[]);
bool aeb_set_numbers(Aeb *aeb, const unsigned references[], size_t count, const double values[]);

#endif
