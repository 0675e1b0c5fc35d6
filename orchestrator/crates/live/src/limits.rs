//! The kernel's limits that a large run can meet.

pub(crate) const NODES_THAT_FILL_A_BUFFER: usize = 31;
pub(crate) const ENOUGH_BUFFER_BYTES: u64 = 1 << 20;
pub(crate) const RAISE_BUFFERS: &str =
    "`sysctl -w net.core.rmem_max=4194304 net.core.wmem_max=4194304`";

pub(crate) fn sysctl(name: &str) -> Option<u64> {
    std::fs::read_to_string(format!("/proc/sys/{}", name.replace('.', "/")))
        .ok()?
        .trim()
        .parse()
        .ok()
}

pub(crate) fn socket_buffer() -> Option<u64> {
    sysctl("net.core.rmem_max")
}
