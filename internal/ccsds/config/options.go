package config

import (
	"cmp"
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/coherentcast/cfdp/internal/cli"
)

// entityWideOptions may stand only at the top level.
var entityWideOptions = map[string]func(*reader, field) error{
	"version":        func(*reader, field) error { return nil }, // see knowsVersion
	"localEntities":  func(r *reader, f field) error { r.locals = append(r.locals, r.entityList(f)...); return nil },
	"remoteEntities": func(r *reader, f field) error { r.peers = append(r.peers, r.entityList(f)...); return nil },
	"sourceId":       func(r *reader, f field) error { r.locals = append(r.locals, bareID(f)); return nil },
	"destinationId":  func(r *reader, f field) error { r.peers = append(r.peers, bareID(f)); return nil },

	"listen":    (*reader).readListen,
	"allow":     (*reader).readAllow,
	"dscp":      func(r *reader, f field) error { return f.setInt(&r.file.Config.DSCP, 0, 63) },
	"offload":   func(r *reader, f field) error { return f.setOpposite(&r.file.Config.NoOffload) },
	"gateway":   func(r *reader, f field) error { return f.setBool(&r.file.Gateway) },
	"stateFile": (*reader).readStateFile,

	"incomingBucket":                  (*reader).readIncomingBucket,
	"buckets":                         (*reader).readBuckets,
	"allowRemoteProvidedBucket":       func(r *reader, f field) error { return f.setBool(&r.remoteBuckets) },
	"allowRemoteProvidedSubdirectory": func(r *reader, f field) error { return f.setBool(&r.file.Config.Subdirectories) },
	"allowDownloadOverwrites":         func(r *reader, f field) error { return f.setBool(&r.file.Config.Overwrite) },
	"maxExistingFileRenames":          (*reader).readRenames,
	"maxFileSize":                     func(r *reader, f field) error { return f.setSize(&r.file.Config.MaxFileSize, 1) },

	"allowFilestoreRequests":        func(r *reader, f field) error { return f.setBool(&r.file.Config.FilestoreRequests) },
	"answerRequests":                func(r *reader, f field) error { return f.setOpposite(&r.file.Config.RefuseRequests) },
	"hasDownloadCapability":         func(r *reader, f field) error { return f.setOpposite(&r.file.Config.NoGet) },
	"hasFileListingCapability":      func(r *reader, f field) error { return f.setOpposite(&r.file.Config.NoList) },
	"allowConcurrentFileOverwrites": (*reader).readConcurrentOverwrites,
	"directoryTerminators":          (*reader).readTerminators,

	"maxNumPendingDownloads": func(r *reader, f field) error { return f.setInt(&r.file.Config.MaxIncoming, 1, maxCount) },
	"maxNumPendingUploads":   func(r *reader, f field) error { return f.setInt(&r.file.Config.MaxOutgoing, 1, maxCount) },
	"pendingAfterCompletion": (*reader).readRemember,
}

// The names that each place takes.
var (
	settingNames  = slices.Sorted(maps.Keys(settingOptions))
	topLevelNames = slices.Concat(slices.Sorted(maps.Keys(entityWideOptions)), settingNames,
		slices.Sorted(maps.Keys(yamcsOptions)), []string{"args", "services"})
	localNames = []string{"id", "name", "bucket", "global"}
	peerNames  = slices.Concat(localNames, []string{"address"}, settingNames)
	everyName  = slices.Concat(topLevelNames, peerNames)
)

func (r *reader) readAllow(f field) error {
	items := []field{f}
	if f.value.Kind == yaml.SequenceNode {
		items = r.items(f)
	}
	const wanted = "an address or a network, such as 192.0.2.0/24"
	if len(items) == 0 { // which would let everyone in
		return errors.New("the list is empty; name a network, or remove the option to hear everyone")
	}
	for _, item := range items {
		if item.word() == "" || (*cli.Networks)(&r.file.Config.Allow).Set(item.word()) != nil {
			r.check(item, item.want(wanted))
		}
	}
	return nil
}

func (r *reader) readStateFile(f field) error {
	path, err := f.text("a file's path")
	r.file.Config.State = under(filepath.Dir(r.path), path)
	return err
}

func (r *reader) readIncomingBucket(f field) (err error) {
	r.incomingBucket, err = f.text(wantedBucket)
	return err
}

func (r *reader) readBuckets(of field) error {
	for _, f := range r.fields(of) {
		if f.name == "" || strings.Contains(f.name, ":") {
			r.fail(f.line, "buckets: %s cannot name a bucket; want a name with no colon", quote(f.name))
		}
		folder, err := f.text("a folder")
		r.check(f, err)
		r.folders[f.name] = r.placeFolder(folder)
	}
	return nil
}

// readRenames turns 0, which to Config is the default, into its "none".
func (r *reader) readRenames(f field) error {
	renames, err := f.integer(0, maxCount)
	r.file.Config.MaxRenames = int(cmp.Or(renames, -1))
	return err
}

// readRemember does likewise.
func (r *reader) readRemember(f field) error {
	err := f.setTime(&r.file.Config.Remember, true)
	r.file.Config.Remember = cmp.Or(r.file.Config.Remember, -1)
	return err
}

func (r *reader) readConcurrentOverwrites(f field) error {
	err := f.setOpposite(&r.file.Config.SameDestination)
	effect := "true refuses"
	if r.file.Config.SameDestination {
		effect = "false allows"
	}
	r.warn(f.line, "%s: %s a second upload to the same name, as the Yamcs manual has it; "+
		"the source of Yamcs reads it the other way round", f.name, effect)
	return err
}

func (r *reader) readTerminators(f field) error {
	if isNull(f.value) {
		return f.want(`a list such as ["/"], or [] for none`)
	}
	r.file.Config.Terminators = []string{} // nil would be the default
	for _, item := range r.items(f) {
		terminator, err := item.text(`an ending in quotes, such as "/"`)
		r.check(item, err)
		r.file.Config.Terminators = append(r.file.Config.Terminators, terminator)
	}
	return nil
}
