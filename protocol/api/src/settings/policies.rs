//! The values of the settings `restart` and `conflicts`.

use crate::named_enum::named_enum;

named_enum! {
    /// When a process that ended by itself is started again.
    RestartPolicy {
        /// However it ended.
        Always = "always",
        /// Unless it exited with code 0.
        OnFailure = "on-failure",
        /// Never.
        Never = "never",
    }
}

named_enum! {
    /// What happens when a container is given two versions of one dependency.
    ConflictPolicy {
        /// Within one list or one change the highest version wins, and a later addition replaces an earlier one.
        Replace = "replace",
        /// The change is refused.
        Fail = "fail",
    }
}
