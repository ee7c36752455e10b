// An Uno on simavr, with its clock and its serial line in the caller's hands.
#include <string.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { CYCLES_PER_US = 16, US_PER_BYTE = 87, ROOM = 1 << 16 };

static avr_t *avr;
static char said[ROOM], unsent[ROOM];
static int nSaid, nUnsent, level, nEdges;
static double edgesUs[ROOM];
static avr_cycle_count_t nextByteAt;

static void onByte(avr_irq_t *irq, uint32_t value, void *unused) { said[nSaid++] = value; }

static void onPin(avr_irq_t *irq, uint32_t value, void *unused) {
  if ((int)(value & 1) == level) return;
  level = value & 1;
  edgesUs[nEdges++] = (double)avr->cycle / CYCLES_PER_US;
}

int boot(const char *elf) {
  elf_firmware_t firmware = {0};
  if (elf_read_firmware(elf, &firmware)) return 1;
  firmware.frequency = CYCLES_PER_US * 1000000;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  nUnsent = level = nEdges = nextByteAt = 0;
  uint32_t flags = 0;  // or simavr prints each line, and sleeps while the sketch waits for one
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), onByte, 0);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 7), onPin, 0);
  return 0;
}

// The bytes go down the wire at 115,200 baud, from now on. Give what the board said meanwhile.
const char *run(uint64_t untilUs, const char *data, int length) {
  avr_irq_t *input = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT);
  memcpy(unsent + nUnsent, data, length);
  nUnsent += length;
  nSaid = 0;
  while (avr->cycle < untilUs * CYCLES_PER_US && avr_run(avr) < cpu_Done) {
    if (nUnsent && avr->cycle >= nextByteAt) {
      avr_raise_irq(input, (uint8_t)unsent[0]);
      memmove(unsent, unsent + 1, --nUnsent);
      nextByteAt = avr->cycle + US_PER_BYTE * CYCLES_PER_US;
    }
  }
  said[nSaid] = 0;
  return said;
}

int n_edges(void) { return nEdges; }
double edge_us(int n) { return edgesUs[n]; }
