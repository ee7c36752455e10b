// The sketch as a library, with its clock and its serial line in the caller's hands.
#include "reward_valve.ino"

extern "C" int pin_level() { return pinLevel; }

extern "C" void boot(uint32_t nowMs) {
  clockMs = nowMs;
  setup();
}

extern "C" const char *run(uint32_t nowMs, const char *data, int length) {
  static std::string said;
  said.clear();
  clockMs = nowMs;
  Serial.in.append(data, length);
  do {
    loop();
    said += Serial.out;
    Serial.out.clear();
  } while (Serial.available());
  return said.c_str();
}
