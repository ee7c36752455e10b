// The reward valve of bmiloop. The board times each pulse, so a host that dies cannot leave the
// valve open. Nothing in loop() waits for the host.
//
// A line is  $WORD NUMBER...*CRC\n  where CRC is the CRC-16/CCITT-FALSE of what lies between $ and
// *, in four capital hexadecimal digits. Anything else is ignored.
//
//   From the host              From the board
//   LOW                        IDLE version longest_ms, and so every 100 ms until BEGIN
//   BEGIN last_number          BEGUN
//   PING token                 PONG token now_ms
//   PULSE number ms by_ms      OPENED number, or IDLING, REPEATED, LATE, LENGTH or BUSY number

#include <Arduino.h>

const uint8_t VALVE_PIN = 7;  // not the LED's pin, which the bootloader blinks
const uint32_t LONGEST_PULSE_MS = 1000;

const uint32_t VERSION = 1;
const uint32_t ANNOUNCE_EVERY_MS = 100;
const uint32_t FURTHEST_DEADLINE_MS = 1000;
const uint32_t QUIET_US = 2000;  // longer than it takes to obey a line, or to write a piece of one
const uint8_t MAX_LINE = 48;
const uint8_t MAX_PIECE = 8;  // 0.7 ms, on a board that waits for each byte to leave
const uint8_t CRC_LENGTH = 5;  // with its star

bool begun = false;
bool valveOpen = false;
bool owesOpened = false;
uint32_t openedAtUs = 0;  // not by millis(), whose steps would make a pulse up to 1 ms short
uint32_t pulseUs = 0;
uint32_t lastNumber = 0;
uint32_t announcedAtMs = 0;

char line[MAX_LINE + 1];
uint8_t lineLength = 0;
bool inLine = false;

char unsent[2 * MAX_LINE];
uint8_t unsentLength = 0;
bool reportsRoom = false;

// Unsigned subtraction stays right when a clock wraps: millis() after 49 days, micros() hourly.
uint32_t usSince(uint32_t thenUs) { return (uint32_t)micros() - thenUs; }
uint32_t msSince(uint32_t thenMs) { return (uint32_t)millis() - thenMs; }

void shutValve() {
  digitalWrite(VALVE_PIN, LOW);
  valveOpen = false;
}

void writeCrc(const char *body, uint8_t length, char *text) {
  uint16_t crc = 0xFFFF;
  for (uint8_t i = 0; i < length; i++) {
    crc ^= (uint16_t)(uint8_t)body[i] << 8;
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  }
  snprintf(text, CRC_LENGTH + 1, "*%04X", (unsigned)crc);
}

// The format takes up to two numbers, each as %lu.
void say(const char *format, uint32_t first, uint32_t second) {
  char text[MAX_LINE] = "$";
  uint8_t length =
      1 + snprintf(text + 1, MAX_LINE - 1, format, (unsigned long)first, (unsigned long)second);
  writeCrc(text + 1, length - 1, text + length);
  length += CRC_LENGTH;
  text[length++] = '\n';
  if (length > sizeof unsent - unsentLength) return;
  memcpy(unsent + unsentLength, text, length);
  unsentLength += length;
}

// A write to a full buffer would wait, perhaps with the valve open. But some boards, such as the
// Uno R4 WiFi, always say that they have no room. So a board is believed once it has had some.
void sendPiece() {
  int room = Serial.availableForWrite();
  if (room > 0) reportsRoom = true;
  int length = unsentLength < MAX_PIECE ? unsentLength : MAX_PIECE;
  if (reportsRoom && room < length) length = room;
  if (length <= 0) return;
  Serial.write((const uint8_t *)unsent, length);
  unsentLength -= length;
  memmove(unsent, unsent + length, unsentLength);
}

void announce() {
  say("IDLE %lu %lu", VERSION, LONGEST_PULSE_MS);
  announcedAtMs = millis();
}

// Whether the line is exactly this word and so many numbers of 32 bits.
bool lineIs(const char *name, uint8_t count, uint32_t *numbers) {
  if (strncmp(line, name, strlen(name)) != 0) return false;
  const char *at = line + strlen(name);
  for (uint8_t i = 0; i < count; i++) {
    if (*at++ != ' ' || !isdigit(*at)) return false;
    for (numbers[i] = 0; isdigit(*at); at++) {
      uint8_t digit = *at - '0';
      if (numbers[i] > (0xFFFFFFFFUL - digit) / 10) return false;
      numbers[i] = numbers[i] * 10 + digit;
    }
  }
  return *at == '\0';
}

// The deadline is on this board's clock, so a line that was stuck in any buffer opens nothing.
void pulse(uint32_t number, uint32_t lengthMs, uint32_t byMs) {
  if (!begun) return say("IDLING %lu", number, 0);
  if (number <= lastNumber) return say("REPEATED %lu", number, 0);
  lastNumber = number;
  if (byMs - (uint32_t)millis() > FURTHEST_DEADLINE_MS) return say("LATE %lu", number, 0);
  if (lengthMs == 0 || lengthMs > LONGEST_PULSE_MS) return say("LENGTH %lu", number, 0);
  if (valveOpen) return say("BUSY %lu", number, 0);
  pulseUs = lengthMs * 1000;
  valveOpen = owesOpened = true;
  digitalWrite(VALVE_PIN, HIGH);
  openedAtUs = micros();
}

void obeyLine() {
  if (lineLength < CRC_LENGTH) return;
  uint8_t bodyLength = lineLength - CRC_LENGTH;
  char crc[CRC_LENGTH + 1];
  writeCrc(line, bodyLength, crc);
  if (memcmp(line + bodyLength, crc, CRC_LENGTH) != 0) return;
  line[bodyLength] = '\0';

  uint32_t numbers[3];
  if (lineIs("LOW", 0, numbers)) {
    shutValve();
    begun = false;
    announce();
  } else if (lineIs("BEGIN", 1, numbers)) {
    shutValve();
    begun = true;
    lastNumber = numbers[0];
    say("BEGUN", 0, 0);
  } else if (lineIs("PING", 1, numbers)) {
    say("PONG %lu %lu", numbers[0], millis());
  } else if (lineIs("PULSE", 3, numbers)) {
    pulse(numbers[0], numbers[1], numbers[2]);
  }
}

void take(char character) {
  if (character == '$') {  // whatever came before was a fragment
    inLine = true;
    lineLength = 0;
  } else if (inLine && character >= ' ' && character <= 'Z' && lineLength < MAX_LINE) {
    line[lineLength++] = character;
  } else {
    if (inLine && character == '\n') obeyLine();
    inLine = false;
  }
}

void setup() {
  pinMode(VALVE_PIN, OUTPUT);
  shutValve();
  Serial.begin(115200);
  announce();
}

void loop() {
  if (valveOpen) {
    uint32_t openUs = usSince(openedAtUs);
    if (openUs >= pulseUs) {
      shutValve();
    } else if (pulseUs - openUs < QUIET_US) {
      return;  // so that no other work makes the pulse longer
    }
  }
  if (owesOpened) {
    owesOpened = false;
    return say("OPENED %lu", lastNumber, 0);
  }
  if (!begun && msSince(announcedAtMs) >= ANNOUNCE_EVERY_MS) announce();
  // One character at a time, so that no flood can keep the valve waiting.
  if (Serial.available() > 0) {
    take(Serial.read());
  } else if (unsentLength > 0) {
    sendPiece();
  }
}
