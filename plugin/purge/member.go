package purge

// MemberTag is on every copy of a public page that is kept for one member alone. Followed by a colon and a hash,
// it is on those of one member. Such a copy has no Client, so that every purge of the page reaches it.
const MemberTag = "lscache-member"
