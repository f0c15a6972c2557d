package sink

import (
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

func startWriting(*os.File) {}

// makeSparse lets a file have holes, or no longer. Without them, a write far into it waits for zeros up to there.
func makeSparse(file *os.File, sparse bool) {
	_ = control(file, windows.FSCTL_SET_SPARSE, &sparse) // FAT has none
}

// punchHole makes a range read as zeros, and reports whether it could.
func punchHole(file *os.File, offset, length int64) bool {
	// That would not lengthen the file, as a stream needs.
	if info, err := file.Stat(); err != nil || offset+length > info.Size() {
		return false
	}
	return control(file, windows.FSCTL_SET_ZERO_DATA, &[2]int64{offset, offset + length}) == nil
}

func control[T any](file *os.File, code uint32, input *T) error {
	var returned uint32
	return windows.DeviceIoControl(windows.Handle(file.Fd()), code,
		(*byte)(unsafe.Pointer(input)), uint32(unsafe.Sizeof(*input)), nil, 0, &returned, nil)
}

// allocated is how much of the disk a file takes.
func allocated(file *os.File) int64 {
	var compression struct { // FILE_COMPRESSION_INFO, whose size also leaves out holes
		size int64
		_    [8]byte
	}
	if windows.GetFileInformationByHandleEx(windows.Handle(file.Fd()), windows.FileCompressionInfo,
		(*byte)(unsafe.Pointer(&compression)), uint32(unsafe.Sizeof(compression))) == nil {
		return compression.size
	}
	if info, err := file.Stat(); err == nil {
		return info.Size()
	}
	return 0
}

const syncsAll = false

func flush(file *os.File) error {
	return file.Sync()
}

func syncAll(*os.File) error {
	return nil
}
