package broadcast_test

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

var tableSeeds = flag.Int("table-seeds", 0, "seeds for each row of the draft's table; default 3, or 30 in a long run")

const (
	tableBlocks, tableBlockSize = 400, 2500
	// tableReceivers lose packets independently, so each is a trial of its own.
	tableReceivers = 10
)

// tableLoss is the chance that a bit error rate of 1e-7 strikes a block. As in the draft, headers do not count.
var tableLoss = -math.Expm1(8 * tableBlockSize * math.Log1p(-1e-7))

func tableLayout(parity float64) wire.Layout {
	return wire.Layout{Size: tableBlocks * tableBlockSize, BlockSize: tableBlockSize,
		StripeBlocks: broadcast.StripeBlocks(true, parity)}
}

// binomialAtMost is the chance of at most k hits in n tries. It is kept apart from the product's own arithmetic.
func binomialAtMost(k, n int, p float64) (sum float64) {
	logFactorial := func(n int) float64 {
		value, _ := math.Lgamma(float64(n + 1))
		return value
	}
	for i := range k + 1 {
		sum += math.Exp(logFactorial(n) - logFactorial(i) - logFactorial(n-i) +
			float64(i)*math.Log(p) + float64(n-i)*math.Log1p(-p))
	}
	return sum
}

// oneWayTrial is one seeded push of the table's file to silent receivers.
type oneWayTrial struct {
	whole, packets int
	cost           float64
	stripes        map[uint32]stripeSent
}

type stripeSent struct{ blocks, rows int }

func runOneWayTrial(t *testing.T, seed uint64, overCFTP bool, loss float64, options sender.PushOptions) oneWayTrial {
	s := sim.New(t, seed)
	defer s.DB.Close() // now, since there may be thousands
	if overCFTP {
		s.SpeakCFTP()
	}
	s.BlockSize, s.Rate = tableBlockSize, 40*sim.Mbit
	s.AddFile("f", tableBlocks*tableBlockSize)
	trial, codec := oneWayTrial{stripes: map[uint32]stripeSent{}}, s.NewCodec()
	s.Tap = func(packet []byte) {
		m, _ := codec.Decode(packet)
		if block, ok := m.(*wire.Block); ok {
			trial.packets++
			if !overCFTP && block.Symbol >= block.Blocks {
				trial.stripes[block.Stripe] = stripeSent{block.Blocks, trial.stripes[block.Stripe].rows + 1}
			}
		}
	}
	for _, h := range s.AddHosts(tableReceivers, simnet.Link{Loss: loss}) {
		h.Config.Silent = true
	}
	sim.Listen(s.Hosts)
	options.OneWay = true
	s.AwaitEnd(s.Push("f", options), time.Minute)
	s.Run(s.Elapsed()+time.Second, func() bool { return false })
	for _, h := range s.Hosts {
		trial.whole += h.Delivered
	}
	trial.cost = s.Cost(tableBlocks * tableBlockSize)
	return trial
}

// parityOdds follows from the parity that was seen on the wire.
func (trial oneWayTrial) parityOdds(loss float64) float64 {
	odds, covered := 1.0, 0
	for _, s := range trial.stripes {
		odds, covered = odds*binomialAtMost(s.rows, s.blocks+s.rows, loss), covered+s.blocks
	}
	return odds * math.Pow(1-loss, float64(tableBlocks-covered))
}

func trialsOf(
	t *testing.T, row uint64, overCFTP bool, loss float64, options sender.PushOptions,
) (whole, trials int, last oneWayTrial) {
	seeds := cmp.Or(*tableSeeds, testbed.Pick(3, 30))
	for seed := range uint64(seeds) {
		last = runOneWayTrial(t, row<<32|seed, overCFTP, loss, options)
		whole += last.whole
	}
	return whole, seeds * tableReceivers, last
}

// wantPlausible fails a count that lies in either thousandth tail of what the exact odds give.
func wantPlausible(t *testing.T, whole, trials int, odds float64, last oneWayTrial) {
	t.Helper()
	t.Logf("whole %d of %d (%.3f%%), exact %.5f%% (fails %.2g); %d packets of data, %.3f times the file",
		whole, trials, 100*float64(whole)/float64(trials), 100*odds, 1-odds, last.packets, last.cost)
	failed := trials - whole
	if binomialAtMost(failed, trials, 1-odds) < 0.001 || binomialAtMost(failed-1, trials, 1-odds) > 0.999 {
		t.Error("the count does not fit the exact odds")
	}
}

func TestDraftTable(t *testing.T) {
	copiesOdds := func(copies int) float64 { return math.Pow(1-math.Pow(tableLoss, float64(copies)), tableBlocks) }
	for i, draft := range [][2]float64{{0.44, 0.45}, {0.998, 0.999}, {0.9999, 1}} {
		copies := i + 1
		t.Run(fmt.Sprint("copies=", copies), func(t *testing.T) {
			whole, trials, last := trialsOf(t, uint64(copies), true, tableLoss, sender.PushOptions{Repeat: copies})
			odds := copiesOdds(copies)
			wantPlausible(t, whole, trials, odds, last)
			if odds < draft[0] || odds > draft[1] || last.packets != copies*tableBlocks {
				t.Errorf("want odds in %v, from %d packets", draft, copies*tableBlocks)
			}
		})
	}
	t.Run("parity", func(t *testing.T) {
		whole, trials, last := trialsOf(t, 4, false, tableLoss, sender.PushOptions{Parity: 0.04})
		odds := last.parityOdds(tableLoss)
		wantPlausible(t, whole, trials, odds, last)
		if odds < copiesOdds(3) || last.packets > tableBlocks*105/100 {
			t.Error("want the odds of three copies from at most 5% more packets")
		}
	})
	t.Run("loss=2%", func(t *testing.T) {
		plan, promised, err := sender.PushOptions{OneWay: true, Loss: 0.02}.Plan(tableLayout(0), 0)
		parity := plan.Parity
		if err != nil {
			t.Fatal(err)
		}
		whole, trials, last := trialsOf(t, 5, false, 0.02, sender.PushOptions{Parity: parity})
		odds := last.parityOdds(0.02)
		t.Logf("chose %.1f%% parity", 100*parity)
		wantPlausible(t, whole, trials, odds, last)
		if odds < 0.9999 || math.Abs(odds-promised) > 1e-9 {
			t.Errorf("promised odds of %v, and sent parity for %v", promised, odds)
		}
	})
}
