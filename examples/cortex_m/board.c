/* Start-up for a bare Cortex-M4F, with output through Arm semihosting. */
#include "board.h"

#define UNTOUCHED 0xC0FFEE42u

enum { WRITE_TEXT = 0x04, EXIT = 0x18, SUCCESS = 0x20026, FAILURE = 0x20023 };

extern uint32_t data_image[], data_start[], data_end[], bss_end[], stack_top[];
int main(void);

static void call_host(uintptr_t operation, uintptr_t argument)
{
    register uintptr_t r0 __asm__("r0") = operation, r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

void write_text(const char *text) { call_host(WRITE_TEXT, (uintptr_t)text); }

void write_hex(uint64_t value)
{
    char text[18] = " ";
    for (int i = 16; i > 0; i--, value >>= 4) text[i] = "0123456789abcdef"[value & 15];
    write_text(text);
}

static void fault(void) { call_host(EXIT, FAILURE); }

static void reset(void)
{
    volatile uint32_t *word = data_start;
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* switches the floating-point unit on */
    __asm__ volatile("dsb\n isb");
    for (const uint32_t *image = data_image; word < data_end;) *word++ = *image++;
    while (word < bss_end) *word++ = 0;
    while ((uintptr_t)word < (uintptr_t)stack_top - 128) *word++ = UNTOUCHED;

    const int failed = main();

    word = bss_end;
    while (*word == UNTOUCHED) word++;
    write_text("stack");
    write_hex((uintptr_t)stack_top - (uintptr_t)word);
    write_text("\n");
    call_host(EXIT, failed || word == bss_end ? FAILURE : SUCCESS);
}

static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors __attribute__((section(".vectors"), used)) = {stack_top, {reset, fault, fault}};
