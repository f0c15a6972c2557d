package cli

import (
	"runtime/debug"
	"strings"
)

// Version is the version that the Go toolchain took from git: a tag, or else the commit's time and hash,
// with "+dirty" if the tree was modified.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "unknown (the build recorded no commit)"
}

// commitDate is empty if the version is unknown.
func commitDate() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "vcs.time" {
				date, _, _ := strings.Cut(setting.Value, "T")
				return date
			}
		}
	}
	return ""
}
