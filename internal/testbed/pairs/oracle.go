package pairs

import (
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file says what must be true whenever a process reports how it fared. The bytes themselves are compared by
// sim.Sink, and a hang is found by run.awaitEnd.

// receiptTime is enough for a receipt to get through any link here, and around a concentrator that has died.
const receiptTime = 3 * time.Second

// judgeDelivery is for a transfer that a receiver calls a success.
func (r *run) judgeDelivery(m *machine, t *wire.Ticket) {
	if !m.Had(t) || !m.has(r.content(t.Name)) {
		r.T.Fatalf("%v reports %s, and does not have it", m, t.Name)
	}
}

// judgeExit is for a get that ends, or a listener that ends by itself. Only a push that it depends on may fail it.
func (r *run) judgeExit(m *machine, err error) {
	dependsOnPush := !m.pulls || r.scenario.joined
	if err != nil && (!dependsOnPush || r.mended || !r.restarted && r.options.Expect > 0) {
		r.T.Fatalf("%v fails, and nothing prevents its success: %v", m, err)
	}
}

// judgeCounts holds a push's account to what the machines have, however it ended.
func (r *run) judgeCounts(j *job, result sender.Result, verdict error) {
	outcomes, delivered := map[*machine]sender.Outcome{}, 0
	for _, receipt := range result.Receipts {
		at := slices.IndexFunc(r.machines, func(m *machine) bool {
			return m.Address.Addr() == receipt.Address || m.String() == receipt.Host
		})
		if at < 0 || r.machines[at].bystander {
			r.T.Fatalf("a receipt is for no receiver of the push: %+v", receipt)
		}
		m := r.machines[at]
		// A get that is run again, and cut off before it has said who it is, may as well be a second destination.
		if outcomes[m] == sender.Delivered && m.pulls && receipt.Host == "" && verdict != nil {
			continue
		}
		if outcomes[m] != "" {
			r.T.Fatalf("%v is counted twice, as %s and %s", m, outcomes[m], receipt.Outcome)
		}
		outcomes[m] = receipt.Outcome
		if receipt.Outcome == sender.Delivered {
			delivered++
		}
	}
	if delivered != result.Delivered {
		r.T.Fatalf("%d are counted as delivered, and %d listed", result.Delivered, delivered)
	}
	for _, m := range r.machines {
		at, has := m.taken[j.serial]
		counted := outcomes[m] == sender.Delivered
		couldTell := !r.options.OneWay && !r.sender.down && !m.down && (!m.pulls || m.lastStop < at) &&
			r.Elapsed() > max(at, m.startedAt, r.sender.startedAt)+receiptTime
		switch {
		case counted && (!has || !m.has(j.content)):
			r.T.Fatalf("%v is counted, and does not have %s", m, j.content.name)
		case !counted && has && couldTell:
			r.T.Fatalf("%v has had %s since %v, and is not counted: %q", m, j.content.name, at, outcomes[m])
		case verdict == nil && !counted && r.promised(m, outcomes[m]):
			r.T.Fatalf("the push of %s succeeds without %v: %q", j.content.name, m, outcomes[m])
		}
	}
	if verdict == nil && !r.options.OneWay && delivered == 0 {
		r.T.Fatalf("the push of %s succeeds with nobody", j.content.name)
	}
}

// promised reports whether a push's success says that a machine has the file: it was expected or named, or it began.
func (r *run) promised(m *machine, outcome sender.Outcome) bool {
	began := outcome != "" && outcome != sender.Refused
	listed := r.options.Expect > 0 || r.scenario.named
	return !r.options.OneWay && r.scenario.takesPush(m.machineSpec) && (listed || began)
}

// judgeVerdict requires success of a push that has ended, where the conditions allow it.
func (r *run) judgeVerdict(j *job, result sender.Result) {
	lives := func(receipt sender.Receipt) bool { return receipt.Outcome != sender.Failed }
	j.deserted = j.stream != nil && j.doubted && !j.mended && !slices.ContainsFunc(result.Receipts, lives)
	if j.err != nil && (r.options.OneWay || r.mustArrive(j)) {
		r.T.Fatalf("the push of %s fails, and nothing prevents its success: %v", j.content.name, j.err)
	}
	if r.options.OneWay || !r.mustArrive(j) {
		return
	}
	for _, m := range r.machines {
		counted := func(receipt sender.Receipt) bool {
			return receipt.Address == m.Address.Addr() && receipt.Outcome == sender.Delivered
		}
		if r.scenario.takesPush(m.machineSpec) && !slices.ContainsFunc(result.Receipts, counted) {
			r.T.Fatalf("the push of %s ends without %v, and nothing keeps that away", j.content.name, m)
		}
	}
}

// mustArrive reports whether the conditions let a push reach all its receivers.
func (r *run) mustArrive(j *job) bool {
	c, loss := r.scenario, r.scenario.loss
	outruns := c.stream && !c.options.OneWay && int(j.content.layout.Stripes()) > c.backlogChunks
	switch {
	case j.mended:
		return true
	case j.deserted:
		return false
	case outruns:
		return !j.doubted && c.options.Expect > 0 // or its start may be gone
	case !j.doubted && loss.Loss == 0 && (!r.relayStopped || c.options.OneWay):
		return true
	case c.options.OneWay:
		// Blocks that overtake their ticket are lost together.
		independent := loss.Burst == 0 && loss.Outage == 0 && j.content.latecomers == 0
		odds := broadcast.Odds(j.content.layout.Size, c.blockSize, c.options.Parity, loss.Loss+loss.Corrupt,
			c.options.Repeat)
		return !j.doubted && independent && odds > 1-1e-9
	}
	// A push that waits for nobody may be over before a receiver has heard of it, has been heard, or is back.
	return c.options.Expect > 0
}

// judgeMisses holds a listener to reporting only what it should have taken, and had not.
func (r *run) judgeMisses(m *machine) {
	for _, miss := range m.Ledger.Misses {
		_, taken := m.taken[miss.Serial]
		if !r.options.OneWay || m.bystander || taken && !r.restarted {
			r.T.Fatalf("%v reports that it missed %s: %v", m, miss.Name, miss.Why)
		}
	}
}

// judgeFirstTry is for when all has come to rest for the first time. Only now can a one-way push be judged.
func (r *run) judgeFirstTry() {
	for _, m := range r.machines {
		r.judgeMisses(m)
	}
	for _, j := range r.sender.jobs {
		for _, m := range r.machines {
			if j.ended && r.mustArrive(j) && r.scenario.takesPush(m.machineSpec) && !m.has(j.content) {
				r.T.Fatalf("%v lacks %s, and nothing kept that away", m, j.content.name)
			}
		}
	}
}

// judgeEnd is for when what failed has been tried again without faults.
func (r *run) judgeEnd() {
	for _, m := range r.machines {
		for i, f := range r.contents {
			if !m.bystander && (!m.pulls || i == 0) && !m.has(f) {
				r.T.Fatalf("%v lacks %s in the end", m, f.name)
			}
		}
		if m.bystander && len(m.Accepted) > 0 {
			r.T.Fatalf("%v is not named, and took %v", m, m.Accepted)
		}
	}
	var twice int
	err := r.DB.QueryRow(`SELECT count(*) FROM (SELECT 1 FROM receipt WHERE outcome = 'delivered'
		GROUP BY transfer, address HAVING count(*) > 1)`).Scan(&twice)
	// A pull's receipt has no identity, so each get has its own.
	if err != nil || twice > 0 && (!r.scenario.pull || r.scenario.joined) {
		r.T.Fatalf("the database has %d deliveries twice: %v", twice, err)
	}
}
