package disk

// Version tells one state of a file from the next without reading it. Tickets are derived from its printed
// form, so its fields must not change.
type Version struct {
	Size, Modified int64
	Changed        int64 // the inode's change time, which a program cannot set back
	Inode, Links   uint64
}

// OnlyTouched reports whether a file that was v, and is now later, differs in nothing but its change time and names.
// Moving it or changing its mode does that, and so does a write after which its time is set back.
func (v Version) OnlyTouched(later Version) bool {
	v.Links, v.Changed = later.Links, later.Changed
	return v == later
}

// SameContent reports whether a file that was v, and is now later, shows no sign of having been written.
// Adding or removing one of its names moves the change time but keeps the bytes, so that does not count.
func (v Version) SameContent(later Version) bool {
	return v == later || later.Links != v.Links && v.OnlyTouched(later)
}
