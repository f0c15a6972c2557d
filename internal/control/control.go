// Package control has what the queue (jobs), the HTTP API (api) and the page (web) share: the API's JSON types,
// its errors and the Unix socket.
package control

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

// About describes the server.
type About struct {
	Dir        string `json:"dir"`  // absolute, with no links in it
	Wire       string `json:"wire"` // that pushes go on; empty if nothing is multicast
	SpoolLimit int64  `json:"spool_limit"`
	Queue      bool   `json:"queue"` // files can be submitted
	CCSDS      bool   `json:"ccsds"` // it has an Entity

	Entity *ccsds.Entity `json:"-"`
}

// Now returns it as the API shows it, with Dir resolved afresh: the user may have named a link that has since changed.
func (a About) Now() About {
	if a.Dir != "" {
		a.Dir = names.Resolve(a.Dir)
	}
	return a
}

// Options says how a file is pushed. They are server.PushOptions, with times in seconds.
type Options struct {
	Priority int               `json:"priority,omitempty"`
	Expect   int               `json:"expect,omitempty"`
	Gather   float64           `json:"gather_seconds,omitempty"`
	Timeout  float64           `json:"timeout_seconds,omitempty"`
	Meta     map[string]string `json:"meta,omitempty"`
	To       []string          `json:"to,omitempty"`
	Carousel bool              `json:"carousel,omitempty"`
	OneWay   bool              `json:"one_way,omitempty"`
	Loss     float64           `json:"loss,omitempty"`
	Parity   float64           `json:"parity,omitempty"`
	Repeat   int               `json:"repeat,omitempty"`
	Outage   float64           `json:"outage_seconds,omitempty"`
}

// MaxPriority bounds a priority on both sides of 0.
const MaxPriority = 1000

// Check refuses numbers that are out of range.
func (o Options) Check() error {
	for _, n := range []float64{float64(o.Expect), float64(o.Repeat), o.Gather, o.Timeout, o.Outage} {
		if n < 0 || n > math.MaxInt32 {
			return Refuse(http.StatusBadRequest,
				"expect, repeat, gather_seconds, timeout_seconds and outage_seconds are from 0 to %d", math.MaxInt32)
		}
	}
	if o.Priority < -MaxPriority || o.Priority > MaxPriority {
		return Refuse(http.StatusBadRequest, "priority is from %d to %d", -MaxPriority, MaxPriority)
	}
	return nil
}

// Submission is files to queue, all or none.
type Submission struct {
	Files   []File  `json:"files"`
	Options Options `json:"options"`
}

// File is a file under the served folder, or else one whose bytes follow.
type File struct {
	Name       string    `json:"name"`
	Served     string    `json:"served,omitempty"`
	Size       int64     `json:"size,omitempty"` // lets a file that cannot fit be refused at once
	Modified   time.Time `json:"modified,omitzero"`
	Executable bool      `json:"executable,omitempty"`
	// FolderHead makes the bytes a folder's content, and is the length of the manifest at their start.
	FolderHead int64 `json:"folder_head,omitempty"`
	// Entries makes it a folder, for a client that cannot write a manifest. The bytes of each file among them follow.
	Entries []Entry `json:"entries,omitzero"`
}

// Entry is a file or a folder in an uploaded folder. The folders on its path need no entries of their own.
type Entry struct {
	Path       string    `json:"path"`
	Folder     bool      `json:"folder,omitempty"`
	Size       int64     `json:"size,omitempty"`
	Modified   time.Time `json:"modified,omitzero"`
	Executable bool      `json:"executable,omitempty"`
}

// Progress is how far a file has got. The counts start again when the server does, but for receipts.
type Progress struct {
	Name       string  `json:"name"`
	Ticket     uint32  `json:"ticket"`
	Size       int64   `json:"size"`
	Seconds    float64 `json:"seconds"`
	Passed     int64   `json:"passed_bytes"`
	Sent       int64   `json:"sent_bytes"`
	SentRepair int64   `json:"repair_bytes"`
	Receiving  int     `json:"receiving"`
	Delivered  int     `json:"delivered"`
	Failed     int     `json:"failed"`
}

// State is where a job is in its life.
type State string

// The states.
const (
	Queued    State = "queued"
	Sending   State = "sending"
	Done      State = "done"
	Failed    State = "failed"
	Cancelled State = "cancelled"
)

// Transfer is a job as the API shows it.
type Transfer struct {
	ID    int64 `json:"id"`
	State State `json:"state"`
	Progress
	Served     string    `json:"served,omitempty"`
	FolderHead int64     `json:"folder_head,omitempty"`
	Options    Options   `json:"options"`
	Parity     float64   `json:"parity,omitempty"`
	Odds       float64   `json:"odds,omitempty"`
	Submitted  time.Time `json:"submitted"`
	Ended      time.Time `json:"ended,omitzero"`
	Error      string    `json:"error,omitempty"`
	Resendable bool      `json:"resendable"` // it has ended, and its file is still there
}

// Receipt is how a transfer ended at one machine. Host and Detail are that machine's own words.
type Receipt struct {
	Job      int64      `json:"job,omitempty"`
	Name     string     `json:"name"`
	Ticket   uint32     `json:"ticket"`
	Receiver string     `json:"receiver"` // tells two receivers on one machine apart
	Host     string     `json:"host"`
	Address  netip.Addr `json:"address"`
	Outcome  string     `json:"outcome"`
	Detail   string     `json:"detail,omitempty"`
	At       time.Time  `json:"at"`
}

// Filter chooses receipts. Its zero value chooses all.
type Filter struct {
	Job  int64
	Name string // a name, or a pattern with * and ?
}

// Refusal is an error with its HTTP status.
type Refusal struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
}

func (r *Refusal) Error() string { return r.Message }

// Refuse returns a Refusal.
func Refuse(status int, format string, args ...any) error {
	return &Refusal{status, fmt.Sprintf(format, args...)}
}

// Unsendable reports whether a submission was refused for what the file is, so that trying again will not help.
func Unsendable(err error) bool {
	r, ok := errors.AsType[*Refusal](err)
	return ok && r.Status == http.StatusUnprocessableEntity
}

// Errors to be told apart with errors.Is.
var (
	ErrNoQueue   = errors.New("this server has no queue")
	ErrNoServer  = errors.New("no server answers")
	ErrCancelled = errors.New("the push was cancelled")
	ErrSuspended = errors.New("the server is stopping")
)
