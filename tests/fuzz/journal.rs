#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| nibbled::fuzz::journal(data));
