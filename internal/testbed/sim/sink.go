package sim

import (
	"bytes"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Disk is a host's storage. It survives a restart.
type Disk struct {
	Files   map[string][]byte
	Parts   map[string]*Part
	Updates bool          // what is in Files is used as a basis
	Window  int64         // if set, files go down a pipe that holds this much
	Rate    float64       // bits a second; 0 is instant
	FreeAt  time.Duration // when it has done all that it was given
}

// Part is a partial file and its record.
type Part struct {
	Data, record []byte
}

// Sink is a receiver.Sink in memory. It holds every test to the one promise: what is committed is what was sent.
type Sink struct {
	Host    *Host
	Ticket  wire.Ticket // as it was accepted
	name    string
	room    int64
	want    []byte
	data    []byte
	emitted int64
}

// Open implements receiver.Sink.
func (k *Sink) Open() (receiver.Opened, error) {
	disk := &k.Host.Disk
	part := disk.Parts[k.name]
	if part == nil || int64(len(part.Data)) != k.room {
		part = &Part{Data: make([]byte, k.room)}
	}
	disk.Parts[k.name], k.data = part, part.Data
	old := disk.Files[k.name]
	return receiver.Opened{
		Record: part.record, Basis: old != nil && disk.Updates,
		MaybeIdentical: len(old) == len(k.want), Window: disk.Window,
	}, nil
}

// Zero implements receiver.Sink.
func (k *Sink) Zero(offset, length int64) error {
	clear(k.data[offset:][:length])
	return nil
}

// ReadBasis implements receiver.Sink.
func (k *Sink) ReadBasis(p []byte, offset int64) bool {
	n, _ := bytes.NewReader(k.Host.Disk.Files[k.name]).ReadAt(p, offset)
	clear(p[n:])
	return n > 0
}

// Emit implements receiver.Sink.
func (k *Sink) Emit(offset, length int64) error {
	end := offset + length
	if offset != k.emitted || end > int64(len(k.want)) || !bytes.Equal(k.data[offset:end], k.want[offset:end]) {
		k.Host.sim.T.Fatalf("%v passed on wrong bytes at %d", k.Host.Address, offset)
	}
	k.emitted = end
	return nil
}

// Keep implements receiver.Sink.
func (k *Sink) Keep() error {
	k.data = k.Host.Disk.Files[k.name]
	return k.Commit(int64(len(k.data)))
}

// Save implements receiver.Sink.
func (k *Sink) Save(record []byte) {
	if part := k.Host.Disk.Parts[k.name]; part != nil && len(record) > 0 {
		part.record = record
	}
}

// ReadAt implements receiver.Sink.
func (k *Sink) ReadAt(p []byte, offset int64) (int, error) {
	return bytes.NewReader(k.data).ReadAt(p, offset)
}

// WriteAt implements receiver.Sink.
func (k *Sink) WriteAt(p []byte, offset int64) (int, error) {
	disk, end := &k.Host.Disk, offset+int64(len(p))
	if end > k.room || disk.Window > 0 && (offset < k.emitted || end > k.emitted+disk.Window) {
		k.Host.sim.T.Fatalf("%v wrote outside its room for %s", k.Host.Address, k.name)
	}
	if disk.Rate > 0 {
		disk.FreeAt += time.Duration(8 * float64(len(p)) / disk.Rate * float64(time.Second))
	}
	return copy(k.data[offset:], p), nil
}

// Commit implements receiver.Sink.
func (k *Sink) Commit(size int64) error {
	disk := &k.Host.Disk
	if !bytes.Equal(k.data[:size], k.want) || disk.Window > 0 && k.emitted != size {
		k.Host.sim.T.Fatalf("%v committed a wrong %s", k.Host.Address, k.name)
	}
	disk.Files[k.name], k.data = k.want, nil
	delete(disk.Parts, k.name)
	return nil
}

// Abandon implements receiver.Sink.
func (k *Sink) Abandon(record []byte) {
	k.Save(record)
	if record == nil {
		delete(k.Host.Disk.Parts, k.name)
	}
}
