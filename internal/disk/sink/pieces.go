package sink

import (
	"cmp"
	"errors"
	"io"
	"os"
	"strconv"
	"sync/atomic"
)

const (
	piecesSuffix = ".cfdp-pieces"
	// A folder is cut into about wantPieces, which bounds both its open files and the spare room that it needs.
	wantPieces = 64
	minPiece   = 1 << 20
	maxPiece   = 2 << 30 // well within FAT32's limit
)

// pieceSizeFor gives the length of each piece of a folder's content. It is part of the stored format.
func pieceSizeFor(size int64) int64 {
	return min((size/wantPieces/minPiece+1)*minPiece, maxPiece)
}

// pieces is content that lies in one file, or in several of one length. Then no file need be as large as the whole,
// and room can be given back bit by bit on a file system that makes no holes.
type pieces struct {
	size  int64 // of each but the last, which has all the rest
	files []*piece
	freed int64
	// growing says that the pieces were not given their length, which on FAT would take its room at once.
	growing bool
}

type piece struct {
	*os.File
	unsynced  atomic.Bool // syncs run beside the writes
	unstarted bool
}

func (s *pieces) add(file *os.File) {
	makeSparse(file, true)
	p := &piece{File: file}
	p.unsynced.Store(true)
	s.files = append(s.files, p)
}

// spread makes the content that long, in pieces of a size. All but the first, which it has already, lie in dir.
func (s *pieces) spread(dir *os.Root, length, size int64) error {
	s.size = size
	for at := size; at < length; at += size {
		file, err := dir.OpenFile(strconv.Itoa(len(s.files)), os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		s.add(file)
	}
	return nil
}

// setLength gives each piece its share of a length.
func (s *pieces) setLength(length int64) error {
	return s.each(0, length, func(p *piece, _, _, n int64) error { return p.Truncate(n) })
}

// each calls do for each piece that has a part of a range: n bytes, at an offset in the piece, after done others.
func (s *pieces) each(offset, length int64, do func(p *piece, at, done, n int64) error) error {
	last := int64(len(s.files) - 1)
	for done := int64(0); done < length; {
		index, n := min((offset+done)/max(s.size, 1), last), length-done
		at := offset + done - index*s.size
		if index < last {
			n = min(n, s.size-at)
		}
		if err := do(s.files[index], at, done, n); err != nil {
			return err
		}
		done += n
	}
	return nil
}

// ReadAt implements io.ReaderAt.
func (s *pieces) ReadAt(b []byte, offset int64) (total int, err error) {
	err = s.each(offset, int64(len(b)), func(p *piece, at, done, n int64) error {
		read, err := p.ReadAt(b[done:done+n], at)
		if s.growing && errors.Is(err, io.EOF) {
			clear(b[done+int64(read) : done+n])
			read, err = int(n), nil
		}
		total += read
		return err
	})
	return total, err
}

// WriteAt implements io.WriterAt.
func (s *pieces) WriteAt(b []byte, offset int64) (total int, err error) {
	err = s.each(offset, int64(len(b)), func(p *piece, at, done, n int64) error {
		written, err := p.WriteAt(b[done:done+n], at)
		total += written
		p.unstarted = true
		p.unsynced.Store(true)
		return err
	})
	return total, err
}

func (s *pieces) zero(offset, length int64) error {
	return s.each(offset, length, func(p *piece, at, _, n int64) error {
		defer p.unsynced.Store(true)
		if punchHole(p.File, at, n) {
			return nil
		}
		return writeZeros(p, at, n)
	})
}

func (s *pieces) startWriting() {
	for _, p := range s.files {
		if p.unstarted {
			p.unstarted = false
			startWriting(p.File)
		}
	}
}

// flushRest sends all but the first piece to the disk. A sync of the first then makes them durable.
func (s *pieces) flushRest() (err error) {
	for _, p := range s.files[1:] {
		if p.unsynced.Swap(false) {
			err = errors.Join(err, flush(p.File))
		}
	}
	return err
}

// allocated is how much of the disk they take.
func (s *pieces) allocated() (total int64) {
	for _, p := range s.files {
		total += allocated(p.File)
	}
	return total
}

// freeBefore gives back the room of what lies before an offset, in steps. That is never read again.
func (s *pieces) freeBefore(offset int64) {
	step := cmp.Or(s.size, punchEvery)
	for ; s.freed+step <= offset; s.freed += step {
		if len(s.files) == 1 {
			punchHole(s.files[0].File, s.freed, step)
		} else {
			_ = s.files[s.freed/step].Truncate(0) // then it goes with the rest
		}
	}
}

// closeRest leaves only the first piece.
func (s *pieces) closeRest() {
	for len(s.files) > 1 {
		s.files[len(s.files)-1].Close()
		s.files = s.files[:len(s.files)-1]
	}
}
