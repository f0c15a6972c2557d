// Package config reads the YAML file that sets a CCSDS entity up. It takes the options of Yamcs's CFDP service, and
// our own. docs/reference/ccsds-config.md lists them.
package config

import (
	"cmp"
	"maps"
	"net/netip"
	"path/filepath"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/cli/textfile"
	"github.com/coherentcast/cfdp/internal/udp"
)

const (
	maxFileBytes  = 1 << 20
	defaultBucket = "cfdpDown"
)

// File is what a configuration file says. Its entities and addresses may be missing, for flags to complete.
type File struct {
	Config   ccsds.Config // its Settings are never nil
	Gateway  bool         // multicast each file that arrives
	Warnings []string     // each starts with the file and the line
}

// Load reads a file. Relative buckets lie under dir, or beside the file if dir is empty. The error has a line for each
// mistake.
func Load(path, dir string) (File, error) {
	text, err := textfile.Read(path, maxFileBytes)
	if err != nil {
		return File{}, err
	}
	return parse(text, path, dir, udp.ResolveLike)
}

type resolver func(host string, port uint16, like netip.Addr) (netip.AddrPort, error)

// reader builds a File, and what is wrong with it.
type reader struct {
	report  report
	config  ccsds.Config
	gateway bool
	dir     string
	resolve resolver

	incomingBucket string
	remoteBuckets  bool
	folders        map[string]string // by bucket, for each that the file names

	// Entities are read last, since they depend on options that may follow them.
	locals, peers []entityFields
}

func parse(text, path, dir string, resolve resolver) (File, error) {
	r := &reader{report: report{path: path}, dir: dir, resolve: resolve, folders: map[string]string{}}
	r.config.Settings = new(ccsds.DefaultSettings())
	fields := r.report.unwrap(r.report.document(text))
	if !r.knowsVersion(fields) {
		return File{}, r.report.err()
	}
	r.readTopLevel(fields)
	r.readEntities()
	r.config.Dir = dir
	if r.incomingBucket != "" || dir == "" {
		r.config.Dir = r.folderOf(cmp.Or(r.incomingBucket, defaultBucket))
	}
	if r.remoteBuckets {
		r.config.Buckets = r.folders
	}
	if err := r.report.err(); err != nil {
		return File{}, err
	}
	return File{Config: r.config, Gateway: r.gateway, Warnings: r.report.lines(r.report.warnings)}, nil
}

// knowsVersion comes before the other options, since those of a later version would all look like mistakes.
func (r *reader) knowsVersion(fields []field) bool {
	f, given := find(fields, "version")
	if !given {
		return true
	}
	version, err := f.integer(1, maxCount)
	switch {
	case err != nil:
		r.report.fail(f.line, "version: want 1")
	case version > 1:
		r.report.fail(f.line, "the file is of version %d, and this program reads version 1; upgrade the program",
			version)
	}
	return version <= 1
}

func (r *reader) readTopLevel(fields []field) {
	for _, f := range fields {
		if read := entityWideOptions[f.name]; read != nil {
			r.report.check(f, read(r, f))
		} else if read := settingOptions[f.name]; read != nil {
			r.report.check(f, read(r, f, r.config.Settings))
		} else if why, known := yamcsOptions[f.name]; known {
			r.report.warn(f.line, "%s is ignored: %s", f.name, why)
		} else {
			r.report.unknown(f, "the top level", topLevelNames)
		}
	}
	r.checkPacing(fields)
}

func (r *reader) checkPacing(fields []field) {
	rate, hasRate := find(fields, "rate")
	if sleep, hasSleep := find(fields, "sleepBetweenPdus"); hasRate && hasSleep {
		r.report.fail(rate.line, "rate and sleepBetweenPdus (line %d) both set the pace; keep one", sleep.line)
	}
}

// folderOf returns where a bucket is, and notes that the file names it.
func (r *reader) folderOf(bucket string) string {
	if r.folders[bucket] == "" {
		r.folders[bucket] = r.placeFolder(bucket)
	}
	return r.folders[bucket]
}

func (r *reader) placeFolder(folder string) string {
	return under(cmp.Or(r.dir, filepath.Dir(r.report.path)), folder)
}

func under(base, path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(base, path)
}

func cloneSettings(s ccsds.Settings) *ccsds.Settings {
	s.SenderHandlers, s.ReceiverHandlers = maps.Clone(s.SenderHandlers), maps.Clone(s.ReceiverHandlers)
	return &s
}
