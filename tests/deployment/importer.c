/* A small importer for Windows: importer DLL TOKEN DT READING INPUT Y... prints the input for each Y. */
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

#if FMI == 2
#include "fmi2FunctionTypes.h"
#else
#include "fmi3FunctionTypes.h"
#endif

#define CALL(name) ((name##TYPE *)(void *)GetProcAddress(library, #name))

int main(int count, char **words)
{
    HMODULE library = LoadLibraryA(words[1]);
    const double dt = atof(words[3]);
    const unsigned reading = atoi(words[4]), input = atoi(words[5]);
    if (!library) return 1;
#if FMI == 2
    const fmi2CallbackFunctions none = {0};
    void *unit = CALL(fmi2Instantiate)("unit", fmi2CoSimulation, words[2], "", &none, 0, 0);
    int failed = CALL(fmi2EnterInitializationMode)(unit) || CALL(fmi2ExitInitializationMode)(unit);
#else
    fmi3Boolean flag;
    void *unit = CALL(fmi3InstantiateCoSimulation)("unit", words[2], "", 0, 0, 0, 0, 0, 0, 0, 0, 0);
    int failed = CALL(fmi3EnterInitializationMode)(unit, 0, 0, 0, 0, 0) || CALL(fmi3ExitInitializationMode)(unit);
#endif
    for (int k = 0; 6 + k < count && !failed; k++) {
        double y = atof(words[6 + k]), u = 0;
#if FMI == 2
        failed = CALL(fmi2SetReal)(unit, &reading, 1, &y) || CALL(fmi2DoStep)(unit, k * dt, dt, 1)
            || CALL(fmi2GetReal)(unit, &input, 1, &u);
#else
        failed = CALL(fmi3SetFloat64)(unit, &reading, 1, &y, 1)
            || CALL(fmi3DoStep)(unit, k * dt, dt, 1, &flag, &flag, &flag, &u)
            || CALL(fmi3GetFloat64)(unit, &input, 1, &u, 1);
#endif
        printf("%.17g\n", u);
    }
    return failed;
}
