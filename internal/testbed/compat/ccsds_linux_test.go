package compat

// Two CCSDS entities: their configuration files, their part of the state database, and a part file.

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/ccsds/config"
)

const craftConfig = `listen: 127.0.0.1:5222
stateFile: state/state.db
incomingBucket: craft
localEntities: [{name: craft, id: 5}]
remoteEntities: [{name: ground, id: 11, address: "127.0.0.1:5111"}]
inactivityTimeout: 5m
`

// groundConfig gives its second peer every setting of a link.
const groundConfig = `version: 1
listen: 127.0.0.1:5111
allow: 127.0.0.0/8
dscp: 8
offload: false
stateFile: state/state.db
gateway: true
incomingBucket: ground
buckets: {logs: ground/logs}
allowRemoteProvidedBucket: true
allowRemoteProvidedSubdirectory: true
allowDownloadOverwrites: true
maxExistingFileRenames: 9
maxFileSize: 64K
maxNumPendingDownloads: 7
maxNumPendingUploads: 3
pendingAfterCompletion: 60000
answerRequests: false
allowFilestoreRequests: true
hasDownloadCapability: false
hasFileListingCapability: false
directoryTerminators: ["/"]
localEntities:
  - {name: ground, id: 11}
remoteEntities:
  - {name: craft, id: 5, address: "127.0.0.1:5222", rate: 100k, checksumType: crc32c, inactivityTimeout: 5m}
  - name: probe
    id: 0x2A
    bucket: logs
    class: 1
    closureRequested: true
    ackClosure: true
    checksumType: null
    crc: true
    entityIdLength: 1
    sequenceNrLength: 8
    maxPduSize: 1024
    sleepBetweenPdus: 250
    eofAckTimeout: 45m
    eofAckLimit: -1
    finAckTimeout: 46m
    finAckLimit: 2
    immediateNak: false
    nakTimeout: 47m
    nakLimit: 3
    inactivityTimeout: 2d
    checkAckTimeout: 1h30m
    checkAckLimit: 4
    keepAliveInterval: 30s
    keepAliveLimit: 64KB
    keepIncomplete: true
    senderFaultHandlers: {AckLimitReached: suspend}
    receiverFaultHandlers: {InactivityDetected: abandon}
`

func loadConfig(t *testing.T, name string) config.File {
	t.Helper()
	file, err := config.Load(site+name+".yaml", "")
	must(t, err)
	return file
}

func startEntity(t *testing.T, name string, onFile func(ccsds.Transaction) error) *ccsds.Entity {
	t.Helper()
	config := loadConfig(t, name).Config
	config.OnFile = onFile
	entity, err := ccsds.Start(config)
	must(t, err)
	t.Cleanup(func() { must(t, entity.Close()) })
	return entity
}

// sourceFile always has the same time, which the sender's record holds and git does not keep.
func sourceFile(t *testing.T, name string) string {
	path := write(t, site+"ground/"+name, contentOf(name))
	must(t, os.Chtimes(path, time.Time{}, time.Unix(1_700_000_000, 0)))
	return path
}

func put(t *testing.T, from *ccsds.Entity, name string) *ccsds.Job {
	t.Helper()
	job, err := from.Put(sourceFile(t, name), ccsds.PutOptions{Options: ccsds.Options{Route: ccsds.Route{Peer: "craft"}}})
	must(t, err)
	return job
}

// makeTransactions leaves a file that has arrived and is not handed over, and half of another when the link is lost.
func makeTransactions(t *testing.T) {
	write(t, site+"ground.yaml", []byte(groundConfig))
	write(t, site+"craft.yaml", []byte(craftConfig))
	ground := startEntity(t, "ground", nil)
	craft := startEntity(t, "craft", func(ccsds.Transaction) error { return errors.New("not now") })
	_, err := put(t, ground, "first.bin").Wait(bounded(t))
	must(t, errors.Join(err, craft.Drain(bounded(t))))
	id := put(t, ground, "plan.bin").ID()
	eventually(t, "half has come", func() bool {
		got, err := craft.Transaction(id)
		return err == nil && got.Progress >= int64(sizes["plan.bin"]/2)
	})
	must(t, ground.SetOpportunity("craft", false, false))
	must(t, errors.Join(ground.Close(), craft.Close(), os.RemoveAll(site+"ground")))
}

func describe(transactions []ccsds.Transaction) (lines []string) {
	for _, t := range transactions {
		lines = append(lines, fmt.Sprintf("from %d: %s class %d %s %d, frozen %v", t.ID.Source, t.State, t.Class,
			t.Destination, t.Size, t.Frozen))
	}
	return lines
}

func TestEntitiesCarryOnWithTheStoredTransaction(t *testing.T) {
	forEachRelease(t, func(t *testing.T) {
		sourceFile(t, "plan.bin")
		arrivals := make(chan string, 3)
		craft := startEntity(t, "craft", func(file ccsds.Transaction) error { arrivals <- file.Path; return nil })
		ground := startEntity(t, "ground", nil)
		const ended = "from 11: done class 2 first.bin 400, frozen false"
		wantLines(t, describe(craft.Transactions(5)), "from 11: active class 2 plan.bin 12000, frozen false", ended)
		wantLines(t, describe(ground.Transactions(5)), "from 11: active class 2 plan.bin 12000, frozen true", ended)
		last := ground.Transactions(0)[0].ID

		must(t, ground.SetOpportunity("craft", true, true))
		must(t, ground.Drain(bounded(t)))
		wantArrived(t, "craft", "plan.bin")
		if sent := ground.Totals().SentOctets; sent > int64(sizes["plan.bin"])*3/4 {
			t.Errorf("%d bytes were sent for the second half", sent)
		}
		eventually(t, "both files are handed over", func() bool { return len(arrivals) == 2 })
		wantLines(t, []string{<-arrivals, <-arrivals}, site+"craft/first.bin", site+"craft/plan.bin")
		if id := put(t, ground, "notes.txt").ID(); id.Sequence != last.Sequence+1 {
			t.Errorf("after %v comes %v", last, id)
		}
	})
}

func TestConfigurationFileMeansTheSame(t *testing.T) {
	common := ccsds.DefaultSettings()
	craft, probe := common, common
	craft.Rate, craft.Checksum, craft.Inactivity = 100e3, ccsds.CRC32C, 5*time.Minute
	probe.Class, probe.Closure, probe.AckClosure, probe.Checksum, probe.CRC = 1, true, true, ccsds.Null, true
	probe.IDOctets, probe.SequenceOctets, probe.MaxPDU, probe.Delay = 1, 8, 1024, 250*time.Millisecond
	probe.EOFTimeout, probe.EOFLimit, probe.FinishedTimeout, probe.FinishedLimit = 45*time.Minute, -1, 46*time.Minute, 2
	probe.ImmediateNAK, probe.NAKTimeout, probe.NAKLimit = false, 47*time.Minute, 3
	probe.Inactivity, probe.CheckTimeout, probe.CheckLimit = 48*time.Hour, 90*time.Minute, 4
	probe.KeepAliveInterval, probe.KeepAliveLimit, probe.KeepIncomplete = 30*time.Second, 64_000, true
	probe.SenderHandlers = map[ccsds.Condition]ccsds.Handler{ccsds.AckLimitReached: ccsds.Suspend}
	probe.ReceiverHandlers = map[ccsds.Condition]ccsds.Handler{ccsds.InactivityDetected: ccsds.Abandon}
	want := config.File{Gateway: true, Config: ccsds.Config{
		Listen: netip.MustParseAddrPort("127.0.0.1:5111"), Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
		DSCP: 8, NoOffload: true, State: stateFile, Settings: &common,
		Dir: site + "ground", Buckets: map[string]string{"ground": site + "ground", "logs": site + "ground/logs"},
		Subdirectories: true, Overwrite: true, MaxRenames: 9, MaxFileSize: 65_536, MaxIncoming: 7, MaxOutgoing: 3,
		Remember:       time.Minute,
		RefuseRequests: true, FilestoreRequests: true, NoGet: true, NoList: true, Terminators: []string{"/"},
		Locals: []ccsds.Local{{ID: 11, Name: "ground"}},
		Peers: []ccsds.Peer{
			{ID: 5, Name: "craft", Address: netip.MustParseAddrPort("127.0.0.1:5222"), Settings: &craft},
			{ID: 42, Name: "probe", Dir: site + "ground/logs", Settings: &probe},
		},
	}}
	forEachRelease(t, func(t *testing.T) {
		if got := loadConfig(t, "ground"); !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
			for _, peer := range got.Config.Peers {
				t.Logf("%s has %+v", peer.Name, peer.Settings)
			}
		}
	})
}
