/* The little that the example needs of its board. */
#include <stdint.h>

void write_text(const char *text);

/* A space, then the number in hexadecimal. */
void write_hex(uint64_t value);
