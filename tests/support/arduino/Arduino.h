// As much of Arduino as the sketch uses, for the host's compiler.
#pragma once

#include <ctype.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <string>

enum { LOW, HIGH, OUTPUT };

static uint32_t clockMs, extraUs;
static int writeBuffer = 63;  // 0 on a board that does not tell
static int pinLevel = -1;  // floating
static bool pinIsOutput;

static inline unsigned long millis() { return clockMs; }
static inline unsigned long micros() { return (uint32_t)(clockMs * 1000 + extraUs); }
static inline void pinMode(uint8_t, int mode) { pinIsOutput = mode == OUTPUT; }
static inline void digitalWrite(uint8_t, int level) { pinLevel = pinIsOutput ? level : -1; }

static struct {
  std::string in, out;
  void begin(long) {}
  int available() { return in.size(); }
  int availableForWrite() { return writeBuffer ? writeBuffer - out.size() : 0; }
  int read() {
    unsigned char first = in[0];
    in.erase(0, 1);
    return first;
  }
  void write(const uint8_t *data, size_t length) { out.append((const char *)data, length); }
} Serial;
