"""Reading and writing ISMRMRD files, whatever they hold."""
