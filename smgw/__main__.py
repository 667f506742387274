from smgw.cli import main

main(prog_name="smgw")
