package hdfspb

// IsLost reports whether a block that has been written can be read nowhere.
func (b *CheckedBlock) IsLost() bool {
	if b.GetStored() || b.GetUnderConstruction() {
		return b.GetStoredDamaged()
	}
	for _, r := range b.GetReplicas() {
		if r.Corruption == nil {
			return false
		}
	}
	return true
}

// Loss names a file as it was checked, and the blocks that it has lost.
func (e *CheckedEntry) Loss() *DeleteLostFileRequest {
	loss := &DeleteLostFileRequest{Src: e.Path, InodeId: e.FileId, Length: e.Length}
	for _, b := range e.GetBlocks() {
		if b.IsLost() {
			loss.LostBlocks = append(loss.LostBlocks, b.GetId())
		}
	}
	return loss
}
