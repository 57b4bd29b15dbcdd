//! For `LD_PRELOAD`: the kernel's word on its clock comes from the file `$KERNEL_CLOCK`. That holds
//! the bound on the error and the offset still to be slewed, in milliseconds, or `unsynchronised`.

#![expect(unsafe_code, reason = "it stands in for a function of the C library")]

#[unsafe(no_mangle)]
extern "C" fn adjtimex(timex: &mut libc::timex) -> libc::c_int {
    let text = std::fs::read_to_string(std::env::var("KERNEL_CLOCK").unwrap()).unwrap();
    let Some((bound, offset)) = text.split_once(' ') else {
        timex.status = libc::STA_UNSYNC;
        timex.maxerror = 16_000_000;
        return libc::TIME_ERROR;
    };
    timex.status = libc::STA_PLL | libc::STA_NANO;
    timex.maxerror = bound.parse::<libc::c_long>().unwrap() * 1000;
    timex.offset = offset.parse::<libc::c_long>().unwrap() * 1_000_000;
    libc::TIME_OK
}
