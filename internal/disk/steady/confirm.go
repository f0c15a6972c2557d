package steady

import (
	"hash/maphash"
	"io"

	"github.com/coherentcast/cfdp/blockmap"
)

// Content can be read, and knows which of its bytes may have changed unseen.
type Content interface {
	io.ReaderAt
	io.Closer
	Check() error
	Doubts() []blockmap.Range
}

// confirming hashes what is read in order, up to the end.
type confirming struct {
	Content
	size       int64
	first, end int64 // of what has been hashed
	hash       maphash.Hash
	confirmed  bool
}

// Confirming is for copying content once through. Its reads fail with ErrChanged if the content changes. The one that
// reaches the end reads it all again, if there are doubts, and fails unless that gives the same.
func Confirming(content Content, size int64) io.ReaderAt {
	return &confirming{Content: content, size: size}
}

func (c *confirming) ReadAt(p []byte, offset int64) (int, error) {
	n, err := c.Content.ReadAt(p, offset)
	if changed := c.Check(); changed != nil {
		return 0, changed
	}
	if offset > c.end { // an earlier process read the start
		c.first, c.end = offset, offset
		c.hash.Reset()
	}
	if end := offset + int64(n); end > c.end {
		_, _ = c.hash.Write(p[c.end-offset : n]) // it cannot fail
		c.end = end
	}
	if c.end == c.size && !c.confirmed {
		if changed := c.confirm(); changed != nil {
			return 0, changed
		}
		c.confirmed = true
	}
	return n, err
}

func (c *confirming) confirm() error {
	if len(c.Doubts()) == 0 {
		return nil
	}
	var again maphash.Hash
	again.SetSeed(c.hash.Seed())
	if _, err := io.Copy(&again, io.NewSectionReader(c.Content, c.first, c.end-c.first)); err != nil {
		return err
	}
	if again.Sum64() != c.hash.Sum64() {
		return ErrChanged
	}
	return c.Check()
}
