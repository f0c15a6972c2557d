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

// entityWideOptions are allowed only at the top level.
var entityWideOptions = map[string]func(*reader, field) error{
	"version":        func(*reader, field) error { return nil }, // see knowsVersion
	"localEntities":  func(r *reader, f field) error { r.locals = append(r.locals, r.entityList(f)...); return nil },
	"remoteEntities": func(r *reader, f field) error { r.peers = append(r.peers, r.entityList(f)...); return nil },
	"sourceId":       func(r *reader, f field) error { r.locals = append(r.locals, bareID(f)); return nil },
	"destinationId":  func(r *reader, f field) error { r.peers = append(r.peers, bareID(f)); return nil },

	"listen":    (*reader).readListen,
	"allow":     (*reader).readAllow,
	"dscp":      func(r *reader, f field) error { return f.setInt(&r.config.DSCP, 0, 63) },
	"offload":   func(r *reader, f field) error { return f.setOpposite(&r.config.NoOffload) },
	"gateway":   func(r *reader, f field) error { return f.setBool(&r.gateway) },
	"stateFile": (*reader).readStateFile,

	"incomingBucket":                  (*reader).readIncomingBucket,
	"buckets":                         (*reader).readBuckets,
	"allowRemoteProvidedBucket":       func(r *reader, f field) error { return f.setBool(&r.remoteBuckets) },
	"allowRemoteProvidedSubdirectory": func(r *reader, f field) error { return f.setBool(&r.config.Subdirectories) },
	"allowDownloadOverwrites":         func(r *reader, f field) error { return f.setBool(&r.config.Overwrite) },
	"maxExistingFileRenames":          (*reader).readRenames,
	"maxFileSize":                     func(r *reader, f field) error { return f.setSize(&r.config.MaxFileSize, 1) },

	"allowFilestoreRequests":        func(r *reader, f field) error { return f.setBool(&r.config.FilestoreRequests) },
	"answerRequests":                func(r *reader, f field) error { return f.setOpposite(&r.config.RefuseRequests) },
	"hasDownloadCapability":         func(r *reader, f field) error { return f.setOpposite(&r.config.NoGet) },
	"hasFileListingCapability":      func(r *reader, f field) error { return f.setOpposite(&r.config.NoList) },
	"allowConcurrentFileOverwrites": (*reader).readConcurrentOverwrites,
	"directoryTerminators":          (*reader).readTerminators,

	"maxNumPendingDownloads": func(r *reader, f field) error { return f.setInt(&r.config.MaxIncoming, 1, maxCount) },
	"maxNumPendingUploads":   func(r *reader, f field) error { return f.setInt(&r.config.MaxOutgoing, 1, maxCount) },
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
		items = r.report.items(f)
	}
	const wanted = "an address or a network, such as 192.0.2.0/24"
	if len(items) == 0 { // which would let everyone in
		return errors.New("the list is empty; name a network, or remove the option to hear everyone")
	}
	for _, item := range items {
		if item.word() == "" || (*cli.Networks)(&r.config.Allow).Set(item.word()) != nil {
			r.report.check(item, item.want(wanted))
		}
	}
	return nil
}

func (r *reader) readStateFile(f field) error {
	path, err := f.text("a file's path")
	r.config.State = under(filepath.Dir(r.report.path), path)
	return err
}

func (r *reader) readIncomingBucket(f field) (err error) {
	r.incomingBucket, err = f.text(wantedBucket)
	return err
}

func (r *reader) readBuckets(of field) error {
	for _, f := range r.report.fields(of) {
		if f.name == "" || strings.Contains(f.name, ":") {
			r.report.fail(f.line, "buckets: %s cannot name a bucket; want a name with no colon", quote(f.name))
		}
		folder, err := f.text("a folder")
		r.report.check(f, err)
		r.folders[f.name] = r.placeFolder(folder)
	}
	return nil
}

// readRenames turns 0, which to Config is the default, into its "none".
func (r *reader) readRenames(f field) error {
	renames, err := f.integer(0, maxCount)
	r.config.MaxRenames = int(cmp.Or(renames, -1))
	return err
}

// readRemember turns 0 into Config's "never".
func (r *reader) readRemember(f field) error {
	err := f.setTime(&r.config.Remember, true)
	r.config.Remember = cmp.Or(r.config.Remember, -1)
	return err
}

func (r *reader) readConcurrentOverwrites(f field) error {
	err := f.setOpposite(&r.config.SameDestination)
	effect := "true refuses"
	if r.config.SameDestination {
		effect = "false allows"
	}
	r.report.warn(f.line, "%s: %s a second upload to the same name, as the Yamcs manual has it; "+
		"the source of Yamcs reads it the other way round", f.name, effect)
	return err
}

func (r *reader) readTerminators(f field) error {
	if isNull(f.value) {
		return f.want(`a list such as ["/"], or [] for none`)
	}
	r.config.Terminators = []string{} // nil would be the default
	for _, item := range r.report.items(f) {
		terminator, err := item.text(`an ending in quotes, such as "/"`)
		r.report.check(item, err)
		r.config.Terminators = append(r.config.Terminators, terminator)
	}
	return nil
}
