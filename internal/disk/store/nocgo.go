//go:build !cgo

package store

// The compiler stops there, and so never reaches this package's undefined names from the SQLite driver.
import _ "github.com/coherentcast/cfdp/internal/disk/store/needcgo"
