//! A quota that many classes of requests share, and that no class can use up.
//!
//! A class can use at most half of what the other classes are not using. One class alone gets half of
//! the quota, the next a quarter, and so on. Requests that pile up behind one plugin therefore leave
//! capacity for all others, and the classes need not be known in advance.

use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;

/// The name under which a request's use of a quota is counted.
pub type RequestClass = Arc<str>;

pub struct FairQuota(Mutex<Usage>);

struct Usage {
    free: usize,
    /// A class is removed when it uses nothing, because its name can come from a request's path.
    used_by_class: HashMap<RequestClass, usize>,
}

/// A part of a quota, which is returned on drop.
pub struct Reservation {
    quota: Arc<FairQuota>,
    class: RequestClass,
    size: usize,
}

impl FairQuota {
    pub fn new(capacity: usize) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Usage { free: capacity, used_by_class: HashMap::new() })))
    }

    pub fn empty_reservation(self: &Arc<Self>, class: RequestClass) -> Reservation {
        Reservation { quota: self.clone(), class, size: 0 }
    }
}

impl Reservation {
    /// Reserves `amount` more. Returns false, and changes nothing, if the class would exceed its share.
    pub fn try_grow(&mut self, amount: usize) -> bool {
        let mut usage = self.quota.0.lock();
        let used_after = usage.used_by_class.get(&self.class).unwrap_or(&0) + amount;
        let Some(free_after) = usage.free.checked_sub(amount) else { return false };
        if used_after > free_after {
            return false;
        }

        usage.used_by_class.insert(self.class.clone(), used_after);
        usage.free = free_after;
        self.size += amount;
        true
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let mut usage = self.quota.0.lock();
        usage.free += self.size;
        let Some(used) = usage.used_by_class.get_mut(&self.class) else { return };
        *used -= self.size;
        if *used == 0 {
            usage.used_by_class.remove(&self.class);
        }
    }
}

#[test]
fn each_class_gets_half_of_what_the_others_leave() {
    let quota = FairQuota::new(16);
    let reserve_all = |class: &str| {
        let mut reservation = quota.empty_reservation(class.into());
        while reservation.try_grow(1) {}
        reservation
    };

    let reservations = ["a", "b", "a", "c"].map(reserve_all);
    assert_eq!(reservations.each_ref().map(|reservation| reservation.size), [8, 4, 0, 2]);

    drop(reservations);
    assert_eq!(quota.0.lock().used_by_class.len(), 0);
    assert_eq!(reserve_all("c").size, 8);
}
