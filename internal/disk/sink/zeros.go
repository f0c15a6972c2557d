package sink

import "io"

// writeZeros is for where no hole can be made.
func writeZeros(to io.WriterAt, offset, length int64) error {
	zeros := make([]byte, min(length, 1<<20))
	for end := offset + length; offset < end; offset += int64(len(zeros)) {
		if _, err := to.WriteAt(zeros[:min(int64(len(zeros)), end-offset)], offset); err != nil {
			return err
		}
	}
	return nil
}
