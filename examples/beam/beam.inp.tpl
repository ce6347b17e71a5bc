modulus {modulus}
load {load}
length {length}
root_height {root_height}
tip_height {tip_height}
density {density}
width {width}
