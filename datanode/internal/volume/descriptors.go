package volume

import (
	"errors"
	"os"

	"herdfs/internal/disk"
)

// Descriptors returns the data and meta files as another process can be given them. They are
// closed with f.
func (f *Files) Descriptors() (data, meta *os.File, _ error) {
	data, dataOK := disk.OSFile(f.data.File)
	meta, metaOK := disk.OSFile(f.meta.File)
	if !dataOK || !metaOK {
		return nil, nil, errors.New("the replica's files have no descriptors")
	}
	return data, meta, nil
}
