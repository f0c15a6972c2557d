package tree

import (
	"os"
	"path"

	"github.com/coherentcast/cfdp/internal/disk/stamp"
)

// probe finds what a file system can hold, by trying it in the empty stage.
type probe struct {
	stage   *os.Root
	runBits map[bool]bool
}

// showsRunBit reports whether a new file would show that it is a program, or that it is none.
// On Windows none does, and on FAT all may.
func (p *probe) showsRunBit(program bool) bool {
	if shows, ok := p.runBits[program]; ok {
		return shows
	}
	const name = ".probe"
	file, err := p.stage.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, stamp.WithRunBit(0o666, program))
	if err != nil {
		return true
	}
	file.Close()
	info, err := p.stage.Lstat(name)
	_ = p.stage.Remove(name) // it was just made
	if p.runBits == nil {
		p.runBits = map[bool]bool{}
	}
	p.runBits[program] = err != nil || program == (info.Mode()&0o100 != 0)
	return p.runBits[program]
}

// refusal returns why nothing of an entry's name and type can be made here, or nil.
func (p *probe) refusal(e *Entry) error {
	empty := Entry{Type: e.Type, Path: path.Base(e.Path), Target: e.Target}
	stage := &cursor{root: p.stage}
	defer stage.close()
	file, err := makeEntry(stage, &empty, nil)
	if file != nil {
		file.Close()
	}
	if err == nil {
		_ = p.stage.Remove(empty.Path) // it was just made
	}
	return refusalFor(err)
}
