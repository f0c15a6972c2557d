package sender

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/display"
)

// This file says whether a push that is ending has succeeded, and if not, why.

// maxNamedLacking is how many machines a verdict names. The receipts have them all.
const maxNamedLacking = 5

// keyNotice is a listener's word that it cannot read our packets.
type keyNotice struct {
	at      time.Time
	address netip.Addr
	hasKey  bool
}

func (p *Push) verdict(now time.Time, quiet bool, notice keyNotice) error {
	t, options := p.transfer, p.options
	switch {
	case options.OneWay && (quiet || options.Carousel):
		return nil
	case options.OneWay:
		return fmt.Errorf("%w: the passes were not over after %v; allow a longer --timeout", ErrIncomplete,
			options.Timeout)
	case len(t.peers.byID) == 0:
		return fmt.Errorf("%w; %s", ErrNobodyAnswered, p.adviceIfUnanswered(notice))
	}
	receipts, delivered := t.receipts(), t.peers.counts[Delivered]
	lacking := slices.DeleteFunc(slices.Clone(receipts), p.excuses)
	var count string
	switch {
	case t.peers.takers() == 0:
		return fmt.Errorf("%w: all that answered refused it (%s)", ErrIncomplete, firstRefusal(receipts))
	case options.Expect > delivered:
		count = fmt.Sprintf("%d of the %d expected confirmed within %v", delivered, options.Expect, options.Timeout)
	case options.Expect > 0 && !t.satisfied():
		lacking = slices.DeleteFunc(receipts, func(r Receipt) bool { return r.Outcome == Delivered })
		count = fmt.Sprintf("%d confirmed within %v, but on only %d of the named machines",
			delivered, options.Timeout, len(t.peers.named.machines))
	case len(lacking) == 0:
		return nil
	case p.outOfTime(now):
		count = fmt.Sprintf("%d of %d confirmed within %v", delivered, delivered+len(lacking), options.Timeout)
	default:
		count = fmt.Sprintf("%d of %d confirmed", delivered, delivered+len(lacking))
	}
	if advice := p.keyAdvice(notice); advice != "" {
		return fmt.Errorf("%w: %s%s; %s", ErrIncomplete, count, listLacking(lacking), advice)
	}
	return fmt.Errorf("%w: %s%s", ErrIncomplete, count, listLacking(lacking))
}

// excuses reports whether a push can succeed with that receipt. One that never began matters only if it was named,
// and not even then where Expect says how many are enough.
func (p *Push) excuses(r Receipt) bool {
	switch r.Outcome {
	case Delivered:
		return true
	case Absent:
		return p.options.Expect > 0
	case Skipped, Refused:
		return p.options.Expect > 0 || len(p.transfer.peers.named.placesOf(machineKey{r.Host, r.Address})) == 0
	}
	return false
}

func firstRefusal(receipts []Receipt) string {
	r := receipts[slices.IndexFunc(receipts, func(r Receipt) bool { return r.Outcome == Refused })]
	return machineName(r) + ": " + display.Printable(r.Detail)
}

func listLacking(lacking []Receipt) string {
	if len(lacking) == 0 {
		return ""
	}
	var list []string
	for _, r := range lacking[:min(len(lacking), maxNamedLacking)] {
		list = append(list, fmt.Sprintf("%s: %s", machineName(r), r.Outcome))
	}
	if more := len(lacking) - len(list); more > 0 {
		list = append(list, fmt.Sprintf("and %d more", more))
	}
	return " (" + strings.Join(list, ", ") + ")"
}

func machineName(r Receipt) string {
	return display.Printable(cmp.Or(r.Host, r.Address.String()))
}

func (p *Push) adviceIfUnanswered(notice keyNotice) string {
	if advice := p.keyAdvice(notice); advice != "" {
		return advice
	}
	if len(p.options.To) > 0 {
		return "check the names in --to, and start 'cfdpcln listen' on those machines"
	}
	return "start 'cfdpcln listen' on the receivers; if they cannot reach this machine, send with --one-way"
}

// keyAdvice is empty unless a listener has said, since the push began, that it cannot read us.
func (p *Push) keyAdvice(notice keyNotice) string {
	if notice.at.Before(p.began) {
		return ""
	}
	cause := "has another shared key; give both ends the same --key-file"
	if !notice.hasKey {
		cause = "has no shared key; give it this --key-file"
	} else if !p.transfer.format.traits.Sealed {
		cause = "takes only what is encrypted; send with its --key-file"
	}
	return fmt.Sprintf("the listener at %v %s", notice.address, cause)
}
