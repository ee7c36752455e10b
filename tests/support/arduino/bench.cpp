// The sketch as a library, with its clock and its serial line in the caller's hands.
#include "reward_valve.ino"

extern "C" int pin_level() { return pinLevel; }

extern "C" void boot(uint32_t nowMs, int bufferBytes) {
  writeBuffer = bufferBytes;
  clockMs = nowMs;
  setup();
}

extern "C" const char *run(uint32_t nowMs, uint32_t andUs, const char *data, int length) {
  static std::string said;
  said.clear();
  clockMs = nowMs;
  extraUs = andUs;
  Serial.in.append(data, length);
  for (int idle = 0; idle < 2; idle++) {
    size_t unread = Serial.in.size();
    loop();
    if (Serial.in.size() < unread || !Serial.out.empty()) idle = -1;
    said += Serial.out;
    Serial.out.clear();
  }
  return said.c_str();
}
