package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sort"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	searchWait = time.Second
	answerWait = 300 * time.Millisecond // besides two round trips
	lossProbes = 200
	lossGap    = 2 * time.Millisecond
	// notableLoss is where repairs begin to cost more than the headers do.
	notableLoss = 0.03
	// ampleBuffer holds 8 ms at a gigabit.
	ampleBuffer = 1 << 20
	// blockStep is what the parity code likes a block size to be a multiple of.
	blockStep = 64
)

// Verdict is how one of Doctor's checks came out.
type Verdict string

// The verdicts.
const (
	Healthy  Verdict = "ok"
	Impaired Verdict = "warn"    // a transfer works, but less well than it could
	Broken   Verdict = "fail"    // a transfer does not work
	Untested Verdict = "skipped" // an earlier check failed
)

// Finding is the result of one check.
type Finding struct {
	Check   string // "discovery", "return-path", "multicast", "mtu", "loss" or "buffers"
	Verdict Verdict
	Detail  string
	Advice  string // what to change, if anything
}

// doctor runs the checks. Each uses what those before it have learnt.
type doctor struct {
	*prober
	server  echo  // its first answer
	path    trial // the way that blocks would come
	unicast bool  // answers arrive by unicast
	passing bool  // nothing has failed
}

// Doctor tests the network between this machine and a server, whatever that offers, and reports each finding as it
// is made. A network that does not work is a finding, not an error. It needs the native wire.
func Doctor(ctx context.Context, config Config, report func(Finding)) error {
	if traits, err := wire.Named(config.Wire); err != nil || !traits.HasDiscovery() {
		return errors.New("only the native wire has probes; test with that one")
	}
	codec, err := nativeCodec(&config)
	if err != nil {
		return err
	}
	l, err := openLink(config, codec, listing)
	if err != nil {
		return err
	}
	d := &doctor{prober: startProber(l), passing: true}
	defer d.close()
	l.membership.keep(follower{changed: func() {}, warn: func(error) {}})
	d.wait = cmp.Or(config.Timeout, searchWait)
	for _, check := range []struct {
		name string
		run  func(context.Context) Finding
	}{
		{"discovery", d.discovery},
		{"return-path", d.returnPath},
		{"multicast", d.multicast},
		{"mtu", d.mtu},
		{"loss", d.loss},
	} {
		finding := Finding{Verdict: Untested, Detail: "an earlier check failed"}
		if d.passing {
			finding = d.minding(ctx, check.run)
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		finding.Check, d.passing = check.name, d.passing && finding.Verdict != Broken
		report(finding)
	}
	report(buffers(l.data.Room()))
	return nil
}

// minding runs a check, and names the reverse-path filter if that may be why it did not pass.
func (d *doctor) minding(ctx context.Context, check func(context.Context) Finding) Finding {
	before := udp.PathFilterDrops()
	finding := check(ctx)
	advice, drops := filterAdvice(d.link.membership.stacks()), udp.PathFilterDrops()-before
	switch {
	case finding.Verdict == Healthy || advice == "":
	case drops > 0:
		finding.Advice = fmt.Sprintf("rp_filter dropped %d packets meanwhile, so %s; otherwise %s",
			drops, advice, finding.Advice)
	case !d.server.from.IsValid():
		finding.Advice += "; rp_filter drops the packets of a sender on another subnet unless you " + advice
	}
	return finding
}

func found(verdict Verdict, advice, format string, args ...any) Finding {
	return Finding{Verdict: verdict, Detail: fmt.Sprintf(format, args...), Advice: advice}
}

// search reports whether a server answers, by unicast or to the group, and notes which one does.
func (d *doctor) search(ctx context.Context, to []udp.Destination) bool {
	for _, toGroup := range []bool{false, true} {
		if e := d.first(ctx, trial{to: to, toGroup: toGroup}); e != nil {
			d.server, d.wait = *e, answerWait+2*e.roundTrip
			return true
		}
	}
	return false
}

func (d *doctor) discovery(ctx context.Context) Finding {
	l := d.link
	var group, subnets []udp.Destination
	for _, i := range l.membership.interfaces() {
		group = append(group, udp.Destination{Address: l.network.Control, Interface: i})
		if i.Broadcasts() {
			subnets = append(subnets, l.everyoneOn(i))
		}
	}
	everywhere := slices.Concat(group, subnets)
	asked := everywhere
	switch {
	case l.server.IsValid():
		asked = []udp.Destination{{Address: l.server}}
		if !d.search(ctx, asked) {
			break
		}
		if d.first(ctx, trial{to: asked}) != nil && d.first(ctx, trial{to: everywhere}) == nil {
			return found(Impaired, "keep giving --server",
				"%v answers when named, but a search finds no server", l.server)
		}
		return found(Healthy, "", "%v answers", l.server)
	case d.search(ctx, group):
		return found(Healthy, "", "found %v by multicast", d.server.from)
	case d.search(ctx, subnets):
		advice := fmt.Sprintf("let multicast to %v reach the server, and give both ends the same --group",
			l.network.Control)
		return found(Impaired, advice, "found %v, but only by broadcast", d.server.from)
	}
	// A server says that the keys differ only to a packet as long as a request.
	d.wait = answerWait
	d.first(ctx, trial{to: asked, size: wire.MaxControl})
	if d.keyErr != nil {
		return found(Broken, d.keyErr.Error(), "a server is there, but cannot be talked to")
	}
	return found(Broken, "check that --port and the server's --allow fit; "+
		"if nothing can go back to the sender, push with --one-way", "no server answers %s", l.searchAdvice())
}

func (d *doctor) returnPath(ctx context.Context) Finding {
	server := d.server.from
	d.path = trial{to: []udp.Destination{{Address: server}}}
	if e := d.first(ctx, d.path); e != nil {
		d.unicast = true
		return found(Healthy, "", "requests reach the server and are answered in %v",
			e.roundTrip.Round(10*time.Microsecond))
	}
	if d.first(ctx, trial{to: d.path.to, toGroup: true}) != nil {
		return found(Impaired, fmt.Sprintf("let UDP from %v in to this machine, on any port", server),
			"requests reach the server, but its unicast answers do not come back, so there is nothing to fall back on")
	}
	return found(Broken, fmt.Sprintf("let UDP to %v through, or push with --one-way", server),
		"unicast does not reach the server, so it hears no requests")
}

func (d *doctor) multicast(ctx context.Context) Finding {
	theirs, ours := d.server.Data, d.link.network.Data
	if d.first(ctx, trial{to: d.path.to, toGroup: true}) != nil {
		d.path.toGroup = true
		return found(Healthy, "", "packets to %v arrive", theirs)
	}
	advice := fmt.Sprintf("let UDP port %d in; turn on the switch's IGMP querier; "+
		"across a router, raise the server's --ttl; on one subnet, try its --broadcast", theirs.Port())
	if theirs.Port() != ours.Port() {
		advice = fmt.Sprintf("use --data-port %d, as the server does", theirs.Port())
	} else if theirs != ours && theirs.Addr().IsMulticast() {
		advice = fmt.Sprintf("use --group %v, as the server does", theirs.Addr())
	}
	if !d.unicast {
		return found(Broken, advice, "packets to %v do not arrive", theirs)
	}
	return found(Impaired, advice, "packets to %v do not arrive, so files would come by unicast", theirs)
}

func (d *doctor) mtu(ctx context.Context) Finding {
	overhead, headers := d.lengthOf(&wire.Block{}), udp.Headers(d.server.from.Addr())
	passes := func(size int) bool {
		return d.first(ctx, trial{to: d.path.to, toGroup: d.path.toGroup, size: size}) != nil
	}
	block := d.server.BlockSize
	d.path.size = block + overhead
	if passes(d.path.size) {
		return found(Healthy, "", "blocks of %d bytes arrive, in IP packets of %d", block, d.path.size+headers)
	}
	nextFails := func(steps int) bool { return !passes((steps+1)*blockStep + overhead) }
	fits := blockStep * sort.Search(block/blockStep, nextFails)
	d.path.size = fits + overhead
	detail := fmt.Sprintf("blocks of %d bytes do not arrive, but those of %d do", block, fits)
	if d.path.size < wire.MaxControl && (block+overhead <= wire.MaxControl || !passes(wire.MaxControl)) {
		return found(Broken, fmt.Sprintf("raise the path's MTU to %d or more", wire.MaxControl+headers),
			"%s; control packets need more", detail)
	}
	advice := fmt.Sprintf("give the server --block-size %d, or raise the path's MTU to %d",
		fits, block+overhead+headers)
	if !d.unicast {
		return found(Broken, advice, "%s", detail)
	}
	return found(Impaired, advice, "%s, so files would come by unicast, in pieces", detail)
}

func (d *doctor) loss(ctx context.Context) Finding {
	d.path.count, d.path.gap = lossProbes, lossGap
	lost := lossProbes - len(d.run(ctx, d.path))
	finding := found(Healthy, "", "%d of %d probes were lost, there and back", lost, lossProbes)
	if float64(lost) > notableLoss*lossProbes {
		finding.Verdict = Impaired
		finding.Advice = "repairs will make up for it; check cables, Wi-Fi and the switch's storm control"
	}
	return finding
}

func buffers(room int) Finding {
	finding := found(Healthy, "", "the socket can queue %d KiB", room>>10)
	finding.Check = "buffers"
	if room < ampleBuffer {
		finding.Verdict = Impaired
		finding.Advice = "raise the system's limit on receive buffers; until then the sender slows down to fit"
		if runtime.GOOS == "linux" {
			finding.Advice = fmt.Sprintf("run 'sysctl -w net.core.rmem_max=%d'; "+
				"until then the sender slows down to fit", readBuffer)
		}
	}
	return finding
}
