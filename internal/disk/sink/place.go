package sink

import "github.com/coherentcast/cfdp/internal/receiver"

// Place is a sink that can say what became of its content.
type Place interface {
	receiver.Sink
	Delivery() Delivery
}

// Named is a Place that has a name in a folder.
type Named interface {
	// Aim changes the name, to another in the same folder, and what happens if it is taken. It must come before Commit.
	Aim(name string, onExists OnExists)
}

// Delivery is what became of content that was committed or kept.
type Delivery struct {
	Path     string
	Name     string // under the folder that was given
	UpToDate bool   // what was there proved to be the content already
	LeftOut  int    // things that the sender did not put in a folder
	// Replaced has the paths of files that were replaced, and were not as an earlier delivery had left them.
	Replaced []string
	Warning  error
}

// Callers reach these by type assertion, so a missing method would not otherwise fail the build.
var (
	_ receiver.Basis = (*File)(nil)
	_ receiver.Basis = (*Tree)(nil)
	_ receiver.Basis = (*Device)(nil)
	_ Named          = (*File)(nil)
	_ Named          = (*Tree)(nil)
)
