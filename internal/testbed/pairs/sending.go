package pairs

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// sending runs cfdpsrv: send, which a restart begins anew, or serve, whose queue takes its jobs up again.
type sending struct {
	run       *run
	down      bool
	starts    int
	startedAt time.Duration
	jobs      []*job // in the order of their submission
}

// job is one file's push, through restarts if it is in the queue.
type job struct {
	content   *content
	serial    wire.Serial
	submitted time.Time
	begun     bool
	abandoned bool // its sender was stopped, and had no queue
	mended    bool // it was submitted once the faults were over
	doubted   bool // a process was restarted before its end

	push     *sim.Push // nil while the sender is down
	stream   *sim.Stream
	ended    bool
	err      error
	deserted bool // it is a stream, and so ended once all its receivers had said that they stop
}

func (j *job) open() bool {
	return !j.ended && !j.abandoned
}

func (s *sending) start() {
	r := s.run
	s.down, s.startedAt = false, r.Elapsed()
	s.starts++
	r.Start()
	r.logf("the sender starts")
	for _, j := range s.jobs {
		switch {
		case !j.open():
		case r.scenario.queue:
			s.push(j)
		default:
			j.abandoned = true
			s.submit(j.content)
		}
	}
}

// stop ends the process, and reports whether there was one. An orderly one has a moment to store and say its last.
func (s *sending) stop(orderly bool) bool {
	if s.down {
		return false
	}
	r := s.run
	s.down = true
	for _, j := range s.jobs {
		if !j.open() {
			continue
		}
		// The queue records that a little later, so a crash may lose it.
		j.begun = j.begun || j.push.Running.Status(r.Now()).Passed > 0 && r.Chance(0.8)
		if j.stream != nil {
			j.stream.Close()
		}
	}
	if !orderly {
		r.Engine = nil
		return true
	}
	r.Engine.ShutDown(r.Now(), errStopped)
	r.Wake()
	return true
}

// submit pushes a file under a ticket of its own.
func (s *sending) submit(f *content) {
	r := s.run
	j := &job{content: f, submitted: r.Now()}
	binary.BigEndian.PutUint64(j.serial[:], r.Random.Uint64())
	j.doubted, j.mended = r.restarted, r.mended
	s.jobs = append(s.jobs, j)
	s.push(j)
	for _, m := range r.machines {
		if m.pulls && r.scenario.joined && !m.down {
			m.start()
		}
	}
}

func (s *sending) push(j *job) {
	r, c := s.run, s.run.scenario
	file, request := s.openFile(j), sender.PushRequest{Options: r.options}
	t := file.Ticket()
	t.Serial, t.Number = j.serial, binary.BigEndian.Uint32(j.serial[:])
	if c.queue {
		earlier, err := sender.ReadProgress(r.DB, file, j.begun)
		if err != nil {
			r.T.Fatalf("%v", err)
		}
		id := int64(slices.Index(s.jobs, j) + 1)
		request.Job = &sender.Job{ID: id, Submitted: j.submitted, Issued: j.submitted, Earlier: earlier}
	}
	request.Done = func(result sender.Result, err error) {
		r.logf("the push of %s ends: %v; %+v", j.content.name, err, result.Receipts)
		r.judgeCounts(j, result, err)
		if !s.down {
			j.ended, j.err = true, err
			r.judgeVerdict(j, result)
		}
	}
	r.logf("%s is pushed as ticket %d", j.content.name, t.Number)
	j.push = r.PushOpened(file, request)
	if push := j.push.Running; c.options.Held {
		r.After(heldFor, func() { push.Start(); r.Wake() })
	}
}

func (s *sending) openFile(j *job) *ticket.File {
	r, c := s.run, s.run.scenario
	if !c.stream || c.options.OneWay && !c.options.InOrder { // which reads a pipe to its end first, and sends that as a file
		return r.Open(j.content.name, r.options)
	}
	j.stream = &sim.Stream{
		Backlog: int64(r.backlogChunks * j.content.layout.ChunkSize()), BytesEachTenMs: int64(c.producerRate / 800),
	}
	return r.OpenStream(j.content.name, j.stream, r.options)
}

func (s *sending) idle() bool {
	return !s.down && !slices.ContainsFunc(s.jobs, (*job).open)
}

// succeeded reports whether the last push of a file did.
func (s *sending) succeeded(f *content) bool {
	for _, j := range slices.Backward(s.jobs) {
		if j.content == f {
			return j.ended && j.err == nil
		}
	}
	return false
}
