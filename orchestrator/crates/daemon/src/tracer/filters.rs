//! The seccomp filters that stop a program for the tracer, at the calls that involve a clock and no others.

use nix::libc;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen as Width, SeccompCmpOp as Test, SeccompCondition,
    SeccompRule,
};

use super::waits::{self, Form};
use super::{clock_calls, root, timestamps};
use crate::guard::filter;

/// It holds if each of these arguments, by its index, passes its test against its value.
fn rule<const N: usize>(tests: [(usize, Width, Test, u64); N]) -> anyhow::Result<SeccompRule> {
    let conditions = tests
        .map(|(index, width, test, value)| SeccompCondition::new(index as u8, width, test, value));
    Ok(SeccompRule::new(conditions.into_iter().collect::<Result<_, _>>()?)?)
}

/// A wait with no timeout, as most are, costs nothing.
fn rules_of_a_wait(number: i64, index: usize, form: Form) -> anyhow::Result<Vec<SeccompRule>> {
    let is_given = || (index, Width::Qword, Test::Ne, 0);
    let operation = Test::MaskedEq(waits::FUTEX_OPERATION_BITS as u64);
    let is_operation = |wanted: i32| (1, Width::Dword, operation.clone(), wanted as u64);
    match (number, form) {
        (libc::SYS_futex, _) => waits::TIMED_FUTEX_OPERATIONS
            .into_iter()
            .map(|wanted| rule([is_given(), is_operation(wanted)]))
            .collect(),
        (_, Form::Millis) => Ok(vec![rule([
            (index, Width::Dword, Test::Gt, 0),
            (index, Width::Dword, Test::Le, i32::MAX as u64),
        ])?]),
        _ => Ok(vec![rule([is_given()])?]),
    }
}

pub(super) fn compile() -> anyhow::Result<[BpfProgram; 4]> {
    let always = clock_calls::READS.into_iter().chain(timestamps::RECEIVES).chain(root::calls());
    let always = always.chain(waits::TIMERS.map(|(number, ..)| number));
    let mut traced: Vec<_> = always.map(|number| (number, Vec::new())).collect();
    for (number, index, form) in waits::WAITS {
        traced.push((number, rules_of_a_wait(number, index, form)?));
    }
    let ioctls =
        timestamps::IOCTLS.map(|(request, _)| rule([(1, Width::Dword, Test::Eq, request.into())]));
    traced.push((libc::SYS_ioctl, ioctls.into_iter().collect::<Result<_, _>>()?));
    let hides_its_memory = rule([(0, Width::Dword, Test::Eq, libc::PR_SET_DUMPABLE as u64)])?;
    Ok([
        filter(traced, SeccompAction::Trace(0))?,
        // An engine's own filter refuses this call before a tracer would see it.
        filter([(libc::SYS_chroot, Vec::new())], SeccompAction::Trap)?,
        // Its timeouts and timestamps would pass unseen. Programs do without it, as they must in Docker.
        filter(
            [(libc::SYS_io_uring_setup, Vec::new())],
            SeccompAction::Errno(libc::ENOSYS as u32),
        )?,
        filter([(libc::SYS_prctl, vec![hides_its_memory])], SeccompAction::Errno(0))?,
    ])
}
