//go:build !linux

package ticket

func (*diskFile) holes() int64 {
	return 0
}
