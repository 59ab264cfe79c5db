// The sampler's coordinates: see functions/transport.stan
int<lower=0> transport_size, transport_n_loose, transport_n_stiff, transport_n_soft, transport_n_drivers,
             transport_n_blocks;
vector[transport_size] transport_centre;
matrix[transport_n_loose, transport_size] transport_loose;
array[3, choose(transport_n_loose + 3, 3)] int transport_terms;
matrix[transport_n_stiff, choose(transport_n_loose + 3, 3)] transport_cubics;
matrix[transport_size, transport_n_stiff] transport_stiff;
array[transport_n_soft] int transport_soft;
matrix[transport_n_blocks, transport_size] transport_means;
matrix[transport_size, transport_n_soft + transport_n_blocks] transport_response;
array[transport_n_drivers] int transport_drivers;
matrix[transport_n_blocks, transport_n_drivers] transport_rates;
array[transport_size] int transport_block_of;
