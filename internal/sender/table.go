package sender

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// transferTable is the open transfers. It has the database told of each that comes or goes.
type transferTable struct {
	all      []*transfer // oldest first
	byTicket map[uint32]*transfer
	budget   peerBudget

	sent, sentRepair int64 // by transfers that are gone

	group      netip.Addr
	background ticket.Background
	window     *nakagg.Window
	log        *throttledLog
}

// open takes a file over. The push is nil for a file that is pulled.
func (s *transferTable) open(now time.Time, f *format, file *ticket.File, push *Push) *transfer {
	tk := file.Ticket()
	if leftOut := file.LeftOut(); leftOut != "" && (tk.Push || s.log.Allow(now, tk.Name)) {
		s.log.Warn("left out of the folder "+tk.Name, "names", leftOut)
	}
	tk.Group = s.group
	file.ReadInBackground(s.background)
	t := &transfer{id: transferID(file), format: f, file: file, push: push, sealed: tk.Sealed, askedAt: now}
	s.budget.join(&t.peers)
	s.all, s.byTicket[tk.Number] = append(s.all, t), t
	record := nakagg.Transfer{ID: t.id, Ticket: *tk, Created: now}
	if push != nil {
		record.Job, t.peers.named = push.jobID, newRecipients(push.options.To)
		s.linkPushes()
	}
	s.window.Transfers = append(s.window.Transfers, record)
	return t
}

func (s *transferTable) has(t *transfer) bool {
	return s.byTicket[t.ticket().Number] == t
}

// close forgets a transfer, and has its plans dropped from the database.
func (s *transferTable) close(t *transfer) {
	s.window.Closed = append(s.window.Closed, s.detach(t)...)
}

// detach forgets a transfer, and returns the keys of the plans that it leaves in the database.
func (s *transferTable) detach(t *transfer) (plans []nakagg.Key) {
	status := t.status(t.askedAt)
	s.sent += status.Sent
	s.sentRepair += status.SentRepair
	for _, r := range t.routes.all {
		plans = append(plans, r.lane.broadcaster.Remove(r.sending))
	}
	s.all = slices.DeleteFunc(s.all, func(other *transfer) bool { return other == t })
	delete(s.byTicket, t.ticket().Number)
	s.budget.leave(&t.peers)
	s.linkPushes()
	t.file.Close()
	return plans
}

// linkPushes has each push's ticket name the open one before it. Equal priorities go in order, and carousels in none.
func (s *transferTable) linkPushes() {
	last := map[int]uint32{}
	for _, t := range s.all {
		if t.push != nil && !t.push.options.Carousel {
			tk, priority := t.ticket(), t.push.options.Priority
			tk.Follows, last[priority] = last[priority], tk.Number
		}
	}
}

func (s *transferTable) agePushes(now time.Time) {
	for _, t := range s.all {
		if t.push != nil {
			t.ticket().Age = now.Sub(t.push.issued)
		}
	}
}

// largestAudience is the most receivers that one transfer has.
func (s *transferTable) largestAudience() (most int) {
	for _, t := range s.all {
		most = max(most, len(t.peers.byID))
	}
	return most
}
