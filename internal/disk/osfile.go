package disk

import "os"

// OSFile returns the machine's own file under f, unless f is of a fake disk. Its errors are not
// [Watch]ed, and it is closed with f.
func OSFile(f File) (_ *os.File, ok bool) {
	if w, ok := f.(watchedFile); ok {
		return OSFile(w.File)
	}
	file, ok := f.(*os.File)
	return file, ok
}
