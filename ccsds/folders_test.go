package ccsds

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/disk"
)

// arrive sends a whole file in class 1, and returns where it went, or nothing.
func (s *script) arrive(destination string, before ...pdu.Body) string {
	s.header.Sequence++
	m := metadata(size)
	m.Source, m.Destination = "/on/board/source", destination
	s.class1().say(before...).say(m, allData(), eof(sample)).take()
	status := s.status(s.id())
	if (status.Path == "") != (status.Condition == FilestoreRejection) {
		s.t.Errorf("%q: %+v", destination, status)
	}
	return strings.TrimPrefix(status.Path, s.sim.root+"/")
}

func subdirectories(c *Config, _ *Settings) { c.Subdirectories = true }

func TestNamesStayInsideTheFolder(t *testing.T) {
	flat, deep := receiving(t), receiving(t, subdirectories)
	outside := filepath.Join(deep.sim.root, "outside")
	check(t, os.Mkdir(outside, 0o777))
	check(t, os.Symlink(outside, filepath.Join(deep.dir, "link")))
	for name, want := range map[string][2]string{
		"../x": {}, `..\x`: {}, "a/../../x": {}, "..": {}, ".": {}, "bad\x00": {}, "\xff": {}, ".cfdp-11-5-1.part": {},
		"/x":          {"11/x", "11/x"},
		"/etc/passwd": {"11/etc_passwd", "11/etc/passwd"},
		`C:\up\y`:     {"11/C:_up_y", "11/C:/up/y"},
		"up/":         {"11/up_source", "11/up/source"},
		"":            {"11/source", "11/source"},
		"link/z":      {"11/link_z", ""},
	} {
		if got := [2]string{flat.arrive(name), deep.arrive(name)}; got != want {
			t.Errorf("%q went to %q, want %q", name, got, want)
		}
	}
	around, _ := filepath.Glob(filepath.Join(deep.sim.root, "*"))
	if inside, _ := os.ReadDir(outside); len(inside) > 0 || len(around) != 2 {
		t.Errorf("made %v and %v", inside, around)
	}
}

func TestATakenNameIsNumberedOrOverwritten(t *testing.T) {
	s := receiving(t, func(c *Config, _ *Settings) { c.MaxRenames = 2 })
	s.write("f", []byte("old"))
	got := []string{s.arrive("f"), s.arrive("f"), s.arrive("f")}
	if !slices.Equal(got, []string{"11/f(1)", "11/f(2)", ""}) {
		t.Errorf("got %q", got)
	}
	s.mustHave("f", []byte("old"))
	s.mustHold("f", "f(1)", "f(2)")

	s = receiving(t, func(c *Config, _ *Settings) { c.Overwrite = true })
	s.write("f", []byte("old"))
	s.arrive("f")
	s.mustHave("f", sample)
}

func TestTheFolderIsTheLocalEntitysThenThePeersThenTheGeneralOne(t *testing.T) {
	s := receiving(t, func(c *Config, _ *Settings) {
		c.Locals = []Local{{ID: ground}, {ID: 12, Dir: c.Dir + "-local"}}
		c.Peers[1].Dir, c.Buckets = c.Dir+"-peer", map[string]string{"b": c.Dir + "-bucket"}
	})
	got := []string{s.arrive("f"), s.arrive("b:f"), s.arrive("b:early", allData()), s.arrive("other:f")}
	s.header.Source = relay
	got = append(got, s.arrive("f"))
	s.header.Destination = 12
	got = append(got, s.arrive("f"))
	want := []string{"11/f", "11-bucket/f", "11-bucket/early", "11/other:f", "11-peer/f", "11-local/f"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	s.mustHave("../11-bucket/early", sample)
	s.mustHold("f", "other:f")
}

func filestoreStatuses(t *testing.T, allowed bool, requests ...FilestoreRequest) (*node, []int) {
	s := newSim(t, 1)
	g, c := s.pair(func(c *Config, _ *Settings) { c.FilestoreRequests = allowed })
	c.write("a", []byte("A"))
	c.write("b", []byte("B"))
	c.write("d/x", nil)
	job, err := g.tryPut("", PutOptions{Options: Options{Filestore: requests}})
	check(t, err)
	result, err := s.finish(job)
	var statuses []int
	for _, response := range result.Filestore {
		statuses = append(statuses, response.Status)
	}
	if result.State != Done || len(statuses) != len(requests) || (err == nil) != (slices.Max(statuses) == 0) {
		t.Fatalf("%+v, %v", result, err)
	}
	return c, statuses
}

func TestFilestoreRequestsRunInOrder(t *testing.T) {
	c, statuses := filestoreStatuses(t, true,
		FilestoreRequest{CreateDirectory, "new", ""}, FilestoreRequest{CreateFile, "/new/c", ""},
		FilestoreRequest{ReplaceFile, "new/c", "b"},
		FilestoreRequest{AppendFile, "a", "new/c"}, FilestoreRequest{RenameFile, "a", "ab"},
		FilestoreRequest{DeleteFile, "d/x", ""},
		FilestoreRequest{RemoveDirectory, "d", ""}, FilestoreRequest{DenyDirectory, "d", ""},
		FilestoreRequest{DenyFile, "b", ""},
		FilestoreRequest{DenyFile, "b", ""})
	if slices.Max(statuses) != 0 {
		t.Errorf("statuses %v", statuses)
	}
	c.mustHold("ab", "new/c")
	c.mustHave("ab", []byte("AB"))
}

func TestAFilestoreRequestThatFailsStopsTheRest(t *testing.T) {
	for request, want := range map[FilestoreRequest]int{
		{CreateFile, "a", ""}: 1, {DeleteFile, "none", ""}: 1,
		{DeleteFile, "d", ""}: 2, {DeleteFile, "../11.db", ""}: 2,
		{RenameFile, "none", "c"}: 1, {RenameFile, "a", "b"}: 2, {RenameFile, "a", "../out"}: 3,
		{AppendFile, "none", "b"}: 1, {ReplaceFile, "a", "none"}: 2, {CreateDirectory, "d", ""}: 1,
		{RemoveDirectory, "none", ""}: 1, {RemoveDirectory, "d", ""}: 2,
		{RemoveDirectory, "/", ""}: 2, {DenyFile, "d", ""}: 2,
	} {
		c, statuses := filestoreStatuses(t, true, request, FilestoreRequest{DeleteFile, "a", ""})
		if !slices.Equal(statuses, []int{want, notPerformed}) {
			t.Errorf("%v: statuses %v, want %d first", request, statuses, want)
		}
		c.mustHold("a", "b", "d/x")
	}
	c, statuses := filestoreStatuses(t, false, FilestoreRequest{DeleteFile, "a", ""})
	c.mustHold("a", "b", "d/x")
	if statuses[0] != 2 {
		t.Errorf("while they are off: %v", statuses)
	}
}

func TestFilestoreRequestsNeedADeliveryWithoutError(t *testing.T) {
	s := receiving(t, func(c *Config, _ *Settings) { c.FilestoreRequests = true })
	m, request := metadata(size), pdu.Request{Action: uint8(CreateFile), First: "new"}
	m.Requests = []pdu.Request{request}
	want := failure(FileChecksumFailure, pdu.FileDiscarded)
	want.Responses = []pdu.Response{{Request: request, Status: notPerformed}}
	s.say(m, allData(), &pdu.EOF{Size: uint64(size)}).expect(gotEOF, want).mustHold()
}

func TestFilestoreResponsesAreCutToFitTheFinished(t *testing.T) {
	s := receiving(t, func(_ *Config, s *Settings) { s.MaxPDU = 64 })
	request := pdu.Request{Action: uint8(DeleteFile), First: "a name of some length"}
	got := s.say(&pdu.Metadata{
		Options: pdu.Options{Requests: slices.Repeat([]pdu.Request{request}, 5)},
	}, eof(nil)).take()
	responses := got[1].(*pdu.Finished).Responses
	if !slices.Equal(responses, []pdu.Response{{Request: request, Status: 2}}) {
		t.Errorf("got %+v", responses)
	}
}

func failToSync(*os.Root, string) error { return syscall.EIO }

func TestAFolderThatFailsToSyncIsNoDelivery(t *testing.T) {
	for _, overwrite := range []bool{false, true} {
		s := receiving(t, func(c *Config, _ *Settings) { c.Overwrite = overwrite })
		s.write("f", []byte("old"))
		s.env.folders.storage.syncDir = failToSync
		s.say(metadata(size), allData(), eof(sample)).expect(gotEOF, failure(FilestoreRejection, pdu.FileRefused))
		if got := s.status(s.id()); got.Delivered || got.Reason != syscall.EIO.Error() {
			t.Errorf("got %+v", got)
		}
		s.mustHold("f")
		s.mustHave("f", map[bool][]byte{false: []byte("old"), true: sample}[overwrite])
	}
}

func TestADeliveryIsTriedAgainOnceItsFolderSyncs(t *testing.T) {
	s := receiving(t, handling(FilestoreRejection, Suspend))
	s.env.folders.storage.syncDir = failToSync
	s.say(metadata(size), allData(), eof(sample)).expect(gotEOF)
	s.env.folders.storage.syncDir = disk.SyncDir
	check(t, s.ready().resume(s.id()))
	s.expect(delivered).mustHold("f")
	s.mustHave("f", sample)
}

// withRoom gives the entity a disk that has so many bytes free beyond its reserve.
func (s *script) withRoom(room int) *script {
	s.env.folders.storage.freeSpace = func(*os.File) disk.Space {
		return disk.Space{Free: 20_000_000 + int64(room), Capacity: 1_000_000_000}
	}
	return s
}

func TestAFileMayNotTakeTheReserveOfFreeSpace(t *testing.T) {
	refused := failure(FilestoreRejection, pdu.FileRefused)
	receiving(t).withRoom(size).say(metadata(size), allData(), eof(sample)).expect(gotEOF, delivered)
	receiving(t).withRoom(size - 1).say(metadata(size)).expect(refused).mustHold()

	unbounded, block := receiving(t).withRoom(0).say(metadata(0)), make([]byte, 32<<10)
	for offset := 0; offset < roomCheckEvery; offset += len(block) {
		unbounded.say(&pdu.FileData{Offset: uint64(offset), Data: block})
	}
	unbounded.expect(refused).mustHold()
}
