//! The memory that the system lets this process have, whatever the machine holds.

use std::fs::read_to_string;
use std::path::Path;

/// The share of an address-space limit that is not taken by stacks, libraries and arenas.
#[cfg(unix)]
const ADDRESS_SPACE_TENTHS: u64 = 8;

/// The least of `ulimit -v`, `ulimit -d`, and the limit of a container or a scheduler's job.
pub(crate) fn bytes() -> Option<u64> {
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let of_groups = control_groups(&groups, Path::new("/sys/fs/cgroup"));
    of_groups.into_iter().chain(address_space()).min()
}

#[cfg(unix)]
fn address_space() -> Option<u64> {
    let limits = [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
        let mut limit = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: getrlimit only fills in the struct.
        let is_known = unsafe { libc::getrlimit(resource, &mut limit) } == 0;
        (is_known && limit.rlim_cur != libc::RLIM_INFINITY)
            .then_some(limit.rlim_cur / 10 * ADDRESS_SPACE_TENTHS)
    });
    limits.into_iter().flatten().min()
}

#[cfg(not(unix))]
fn address_space() -> Option<u64> {
    None
}

/// `groups` has a line `id:controllers:path` for each hierarchy. Every group above the process's
/// own limits it too.
fn control_groups(groups: &str, mount: &Path) -> Option<u64> {
    let of_hierarchy = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (mount.to_owned(), "memory.max"),
            "memory" => (mount.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &Path| {
            read_to_string(root.join(group).join(file))
                .ok()?
                .trim()
                .parse::<u64>()
                .ok()
        };
        Path::new(path.trim_start_matches('/'))
            .ancestors()
            .filter_map(limit)
            .min()
    };
    groups.lines().filter_map(of_hierarchy).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_group_above_the_process_limits_it() {
        let mount = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("jobs/memory.max", "9000\n"),
            ("jobs/7/memory.max", "4000\n"),
            ("jobs/7/step/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "3000\n"),
        ] {
            let path = mount.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, limit).unwrap();
        }
        let limit = |groups| control_groups(groups, mount.path());
        assert_eq!(limit("0::/jobs/7/step\n"), Some(4000));
        assert_eq!(
            limit("5:cpu:/jobs/7\n4:memory:/not/mounted\n0::/\n"),
            Some(3000)
        );
        assert_eq!(limit("0::/\n"), None);
    }
}
