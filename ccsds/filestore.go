package ccsds

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/disk"
)

const (
	maxFilestoreRequests = 64
	notPerformed         = 15
)

// Why a request fails. Each action has its own numbers for these.
var (
	errFirstMissing  = errors.New("no such file or directory")
	errSecondMissing = errors.New("no such second file")
	errTaken         = errors.New("the new name is taken")
	errNotAllowed    = errors.New("not allowed")
)

func statusOf(action Action, err error) uint8 {
	switch {
	case err == nil:
		return 0
	case action > DenyDirectory:
		return notPerformed
	case action == CreateFile || action == CreateDirectory || errors.Is(err, errFirstMissing):
		return 1
	case errors.Is(err, errSecondMissing) || errors.Is(err, errTaken) || action < RenameFile || action > ReplaceFile:
		return 2
	}
	return 3
}

// runRequests runs filestore requests in order until one fails. Unless run is set, none is performed.
func (f *folders) runRequests(t Transaction, requests []pdu.Request, run bool) (responses []pdu.Response) {
	for _, request := range requests[:min(len(requests), maxFilestoreRequests)] {
		if !request.Fits() { // its response could not be written
			run, request.First, request.Second = false, "", ""
		}
		response := pdu.Response{Request: request, Status: notPerformed}
		if run {
			err := f.perform(t, request)
			response.Status, run = statusOf(Action(request.Action), err), err == nil
			if !f.config.FilestoreRequests && len(request.First)+len(request.Second) < 128 {
				response.Message = "filestore requests are off"
			}
		}
		responses = append(responses, response)
	}
	return responses
}

func (f *folders) perform(t Transaction, request pdu.Request) error {
	first, err := f.locate(t, request.First, false)
	second := first
	if err == nil && request.HasSecond() {
		second, err = f.locate(t, request.Second, false)
	}
	if !f.config.FilestoreRequests || err != nil || first.name == "." || second.name == "." || first.dir != second.dir {
		return errNotAllowed
	}
	root, err := os.OpenRoot(first.dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return runAction(root, Action(request.Action), first.name, second.name)
}

func runAction(root *os.Root, action Action, first, second string) error {
	switch action {
	case CreateFile:
		file, err := root.OpenFile(first, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		return cmp.Or(err, file.Close())
	case CreateDirectory:
		return root.Mkdir(first, 0o777)
	case DeleteFile, RemoveDirectory, DenyFile, DenyDirectory:
		err := checkType(root, first, action == RemoveDirectory || action == DenyDirectory, errFirstMissing)
		if err == nil {
			return root.Remove(first)
		}
		if errors.Is(err, errFirstMissing) && action >= DenyFile {
			return nil
		}
		return err
	case RenameFile:
		err := checkType(root, first, false, errFirstMissing)
		if err == nil {
			err = disk.RenameIfFree(root, first, second)
		}
		if errors.Is(err, fs.ErrExist) {
			return errTaken
		}
		return err
	case AppendFile:
		return rewrite(root, first, second, first, second)
	case ReplaceFile:
		return rewrite(root, first, second, second)
	}
	return errNotAllowed
}

// checkType checks that a name is a directory, or else a plain file.
func checkType(root *os.Root, name string, directory bool, missing error) error {
	info, err := root.Lstat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return missing
	case err != nil || info.IsDir() != directory || !directory && !info.Mode().IsRegular():
		return errNotAllowed
	}
	return nil
}

// rewrite replaces the first file with the pieces joined. It works on a copy, so a failure changes nothing.
func rewrite(root *os.Root, first, second string, pieces ...string) error {
	err := cmp.Or(checkType(root, first, false, errFirstMissing), checkType(root, second, false, errSecondMissing))
	if err != nil {
		return err
	}
	info, err := root.Lstat(first)
	if err != nil {
		return err
	}
	var readers []io.Reader
	for _, name := range pieces {
		file, err := root.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		readers = append(readers, file)
	}
	copied, err := copyInto(root, io.MultiReader(readers...))
	if err != nil {
		return err
	}
	defer root.Remove(copied) //nolint:errcheck // it is gone if all went well
	if err := root.Chmod(copied, info.Mode().Perm()); err != nil {
		return err
	}
	return root.Rename(copied, first)
}

func publicResponses(responses []pdu.Response) (all []FilestoreResponse) {
	for _, r := range responses[:min(len(responses), maxFilestoreRequests)] {
		request := FilestoreRequest{Action(r.Action), r.First, r.Second}
		all = append(all, FilestoreResponse{request, int(r.Status), r.Message})
	}
	return all
}

// responsesTo counts a request that got no response as not performed. Not every peer serves them.
func responsesTo(requests []pdu.Request, responses []pdu.Response) []FilestoreResponse {
	responses = slices.Clone(responses)
	for _, request := range requests[min(len(responses), len(requests)):] {
		responses = append(responses, pdu.Response{
			Request: request, Status: notPerformed,
			Message: "no response came; the peer may not serve filestore requests",
		})
	}
	return publicResponses(responses)
}
