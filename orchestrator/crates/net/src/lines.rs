//! The work for each byte that a helper or a node prints. It is here to be optimized, because it
//! takes its time from the nodes of a run.

/// Takes off the first line with its end, or all if it has none. `None` if nothing is left.
#[inline(never)]
pub fn take_line<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let line = bytes.split_inclusive(|&byte| byte == b'\n').next()?;
    *bytes = &bytes[line.len()..];
    Some(line)
}

#[inline(never)]
pub fn mentions_a_pulse(line: &[u8]) -> bool {
    line.windows(5).any(|word| word == b"pulse")
}
