#include "textflag.h"

// STEP takes eight bytes of each chunk. SI is in the first, DI in the third, and CX is their size.
#define STEP(at) \
	CRC32Q at(SI), R8;        \
	CRC32Q at(SI)(CX*1), R9;  \
	CRC32Q at(DI), R10;       \
	CRC32Q at(DI)(CX*1), R11

#define STORE(crc, at) \
	NOTL   crc;        \
	BSWAPL crc;        \
	MOVL   crc, at(AX)

// func sumAbreast(sums *[16]byte, data *byte, chunkSize int)
TEXT ·sumAbreast(SB), NOSPLIT, $0-24
	MOVQ sums+0(FP), AX
	MOVQ data+8(FP), SI
	MOVQ chunkSize+16(FP), CX
	LEAQ (SI)(CX*1), DX // the end of the first chunk
	LEAQ (SI)(CX*2), DI
	MOVL $-1, R8
	MOVL R8, R9
	MOVL R8, R10
	MOVL R8, R11

loop:
	STEP(0)
	STEP(8)
	ADDQ $16, SI
	ADDQ $16, DI
	CMPQ SI, DX
	JB   loop

	STORE(R8, 0)
	STORE(R9, 4)
	STORE(R10, 8)
	STORE(R11, 12)
	RET
