//! The kernel's limits that a large run can meet.

pub const NODES_THAT_FILL_A_BUFFER: usize = 31;
pub const ENOUGH_BUFFER_BYTES: u64 = 1 << 20;
pub const RAISE_BUFFERS: &str = "`sysctl -w net.core.rmem_max=4194304 net.core.wmem_max=4194304`";

pub fn sysctl(name: &str) -> Option<u64> {
    std::fs::read_to_string(format!("/proc/sys/{}", name.replace('.', "/")))
        .ok()?
        .trim()
        .parse()
        .ok()
}

pub fn socket_buffer() -> Option<u64> {
    sysctl("net.core.rmem_max")
}
